import { gpubaton, type Policy } from '../lock/policies.js';
import { runJobs, type Job } from '../lock/run-jobs.js';
import type { Rates } from '../lock/virtual-gpu.js';
import { trainingStep } from '../lock/workloads.js';

/** Each trainer's first turn brings its memory in, and its second tries faults. */
const WARM_UP_TURNS = 2;
const MEASURED_TURNS = 40;

/** The mean bytes that come in at a switch between busy trainers, with the scheduler choosing how they page in. */
export function movedInVirtualTime(sizes: readonly number[], settings: { prefetch: boolean }, rates?: Rates): number {
  const first = WARM_UP_TURNS * sizes.length;
  const last = first + MEASURED_TURNS * sizes.length;
  const pagedInAtSwitch: number[] = [];
  let pagedIn = (): number => 0;
  let holder: number | undefined;

  const policy = gpubaton(settings);
  const watched: Policy = {
    ...policy,
    createLock(clock) {
      const lock = policy.createLock(clock);
      return {
        handle(event) {
          const step = lock.handle(event);
          for (const effect of step.effects) {
            if (effect.type !== 'grant' || effect.client === holder) continue;
            holder = effect.client;
            pagedInAtSwitch.push(pagedIn());
          }
          return step;
        },
      };
    },
  };
  const jobs = sizes.map((memory): Job => ({
    memory,
    *program(_clock, counter) {
      pagedIn = counter;
      while (pagedInAtSwitch.length <= last) yield* trainingStep();
    },
  }));
  runJobs(watched, jobs, rates);
  return ((pagedInAtSwitch[last] ?? NaN) - (pagedInAtSwitch[first] ?? NaN)) / (last - first);
}
