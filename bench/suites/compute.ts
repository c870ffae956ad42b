import { createHash } from 'node:crypto';
import type { LockSettings } from '#gpubaton/lock/settings.js';
import { GiB } from '#gpubaton/model/size.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { gpubaton, type Policy } from '../lock/policies.js';
import { runJobs, type Job } from '../lock/run-jobs.js';
import { quantile } from '../statistics.js';

const CAPS = [0.1, 0.3, 0.7];
const KERNELS_MS = [1, 20, 300, 3000];
const REQUESTS = 300;
const REQUEST_MS = 150;
const MEAN_GAP_MS = 1000;

interface Loop {
  gib: number;
  kernelMs: number;
  hostMs?: number;
}

/** The first job's pod has this record. */
function withFirst(pod: { compute?: number; priority?: number }, change: Partial<LockSettings> = {}): Policy {
  const policy = gpubaton(change);
  return {
    ...policy,
    createLock(clock) {
      const lock = policy.createLock(clock);
      lock.handle({ type: 'share', tenant: 'job 0', share: { compute: pod.compute }, priority: pod.priority });
      return lock;
    },
  };
}

/** `workMs` is the GPU time of the kernels that it has finished. */
function loop({ gib, kernelMs, hostMs }: Loop, goesOn: (now: number) => boolean): Job & { workMs: number } {
  const job: Job & { workMs: number } = {
    memory: gib * GiB,
    workMs: 0,
    *program(clock) {
      while (goesOn(clock())) {
        yield { kernelMs };
        if (goesOn(clock())) job.workMs += kernelMs;
        if (hostMs) yield { hostMs };
      }
    },
  };
  return job;
}

function shareOfFirst(loops: readonly Loop[], compute: number | undefined, ms: number): number {
  const jobs = loops.map((each) => loop(each, (now) => now < ms));
  runJobs(withFirst({ compute }), jobs);
  return (jobs[0]?.workMs ?? NaN) / ms;
}

interface Situation {
  name: string;
  gib?: number;
  /** Time on the host after each kernel, as a multiple of the kernel. */
  pauses?: number;
  kernelsMs?: number[];
  neighbours: Loop[];
}

const BUSY: Loop = { gib: 3, kernelMs: 50 };
const SITUATIONS: Situation[] = [
  { name: 'alone', neighbours: [] },
  { name: 'alone, half of each step on the host', pauses: 1, kernelsMs: [3, 20, 300, 3000], neighbours: [] },
  { name: 'alone, four fifths of each step on the host', pauses: 4, kernelsMs: [3, 20, 300, 3000], neighbours: [] },
  { name: 'alone, with pauses of 1 ms', pauses: 1, kernelsMs: [1], neighbours: [] },
  { name: 'beside two busy pods that fit', neighbours: [BUSY, BUSY] },
  { name: 'beside a pod that holds the lock and hardly uses it', neighbours: [{ gib: 3, kernelMs: 5, hostMs: 60 }] },
  {
    name: 'beside a busy pod that does not fit',
    gib: 12,
    kernelsMs: [300, 3000],
    neighbours: [{ gib: 12, kernelMs: 300 }],
  },
];

/** A pod should get its cap, or what it gets without one if that is less. */
function capFigure({ name, gib = 3, pauses = 0, neighbours, kernelsMs = KERNELS_MS }: Situation): Figure {
  const points = kernelsMs.flatMap((kernelMs) => {
    const loops = [{ gib, kernelMs, hostMs: pauses * kernelMs }, ...neighbours];
    const ms = Math.max(gib > 8 ? 600_000 : 20_000, 100 * kernelMs);
    const uncapped = shareOfFirst(loops, undefined, ms);
    return CAPS.map((cap) => ({ cap, kernelMs, due: Math.min(cap, uncapped), got: shareOfFirst(loops, cap, ms) }));
  });
  const errorOf = ({ got, due }: (typeof points)[number]): number => Math.abs(got - due);
  const worst = points.reduce((a, b) => (errorOf(b) > errorOf(a) ? b : a));
  return {
    work: `${name}; worst at a cap of ${worst.cap * 100}%, kernels of ${worst.kernelMs} ms`,
    baseline: `${(worst.due * 100).toFixed(1)}% due`,
    measured: `${(worst.got * 100).toFixed(1)}%`,
    target: 'within 5 points',
    met: errorOf(worst) <= 0.05,
    simulated: true,
  };
}

/** Exponentially distributed, and the same in every run. */
const gapBefore = (request: number): number =>
  -MEAN_GAP_MS * Math.log(1 - createHash('sha256').update(String(request)).digest().readUInt32BE() / 2 ** 32);

function serveBeside(neighbours: readonly Loop[], priorityFirst: boolean): { p95: number; theirs: number } {
  const answers: number[] = [];
  const server: Job['program'] = function* (clock) {
    for (let request = 0, arrival = 0; request < REQUESTS; request++) {
      arrival += gapBefore(request);
      if (arrival > clock()) yield { hostMs: arrival - clock() };
      yield { kernelMs: REQUEST_MS };
      answers.push(clock() - arrival);
    }
  };
  const busy = neighbours.map((each) => loop(each, () => answers.length < REQUESTS));
  const seconds = runJobs(withFirst({ priority: 1000 }, { priorityFirst }), [
    { memory: 3 * GiB, program: server },
    ...busy,
  ]);
  const workMs = busy.reduce((sum, job) => sum + job.workMs, 0);
  return { p95: quantile(answers, 0.95) / 1000, theirs: workMs / 1000 / seconds };
}

function priorityFigure(kernelMs: number): Figure {
  const neighbours = Array.from({ length: 3 }, () => ({ ...BUSY, kernelMs }));
  const [off, on] = [serveBeside(neighbours, false), serveBeside(neighbours, true)];
  const describe = ({ p95, theirs }: typeof on): string =>
    `${p95.toFixed(2)} s; they get ${(theirs * 100).toFixed(0)}%`;
  return {
    work: `p95 of requests beside three busy pods of lower priority, whose kernels take ${kernelMs} ms`,
    baseline: describe(off),
    measured: describe(on),
    target: 'halved',
    met: on.p95 <= off.p95 / 2,
    simulated: true,
  };
}

export default {
  run: () => Promise.resolve([...SITUATIONS.map(capFigure), ...[10, 100, 300, 1000].map(priorityFigure)]),
} satisfies Benchmark;
