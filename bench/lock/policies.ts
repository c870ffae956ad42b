import type { Effect, LockEvent, LockStep } from '#gpubaton/lock/events.js';
import { LockScheduler } from '#gpubaton/lock/scheduler.js';
import { DEFAULT_SETTINGS, type LockSettings } from '#gpubaton/lock/settings.js';

export interface Lock {
  handle(event: LockEvent): LockStep;
}

export interface Policy {
  createLock(clock: () => number): Lock;
  /** When a holder whose last submission, made at `submittedAt`, drained at `drainedAt` lets go, if no more comes. */
  releaseAt(drainedAt: number, submittedAt: number): number;
}

const IDLE_MS = 80;
const NVSHARE_CHECK_MS = 5000;

export function gpubaton(change: Partial<LockSettings> = {}): Policy {
  return {
    createLock: (clock) => new LockScheduler({ settings: { ...DEFAULT_SETTINGS, ...change }, clock }),
    releaseAt: (drainedAt) => drainedAt + IDLE_MS,
  };
}

/** One holder, in order of arrival, told to let go a quantum after its grant whether or not anybody waits. */
function oneAtATime(quantumMs: number, clock: () => number): Lock {
  let queue: number[] = [];
  let holder: number | undefined;
  let deadline: number | undefined;
  return {
    handle(event) {
      const effects: Effect[] = [];
      if (event.type === 'acquire') queue.push(event.client);
      if (event.type === 'disconnect') queue = queue.filter((client) => client !== event.client);
      if ((event.type === 'release' || event.type === 'disconnect') && event.client === holder) holder = undefined;
      if (holder === undefined) {
        holder = queue.shift();
        deadline = holder === undefined ? undefined : clock() + quantumMs;
        if (holder !== undefined) effects.push({ type: 'grant', client: holder, turn: 0 });
      } else if (deadline !== undefined && deadline <= clock()) {
        deadline = undefined;
        effects.push({ type: 'yield', client: holder, turn: 0 });
      }
      return { effects, deadline };
    },
  };
}

const allAtOnce: Lock = {
  handle: (event) => ({
    effects: event.type === 'acquire' ? [{ type: 'grant', client: event.client, turn: 0 }] : [],
    deadline: undefined,
  }),
};

/** nvshare's library looks every 5 s from its last submission, and lets go when it finds the GPU idle. */
export function nvshare(quantumSeconds: number | 'off'): Policy {
  return {
    createLock: (clock) => (quantumSeconds === 'off' ? allAtOnce : oneAtATime(quantumSeconds * 1000, clock)),
    releaseAt: (drainedAt, submittedAt) =>
      submittedAt + Math.max(Math.ceil((drainedAt - submittedAt) / NVSHARE_CHECK_MS), 1) * NVSHARE_CHECK_MS,
  };
}
