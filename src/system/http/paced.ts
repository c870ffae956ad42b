import { setTimeout as sleep } from 'node:timers/promises';

const REST_PER_WORK = 2;
/** Excuses a process that was stalled in the middle of the work. */
const LONGEST_REST_MS = 2000;

/** Keeps `work` to a third of the process's time, however many ask. Those who wait share the next run, so none gets old data. */
export function paced<T>(work: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | undefined;
  let restUntil = -Infinity;

  async function run(): Promise<T> {
    await sleep(Math.max(restUntil - performance.now(), 0));
    next = undefined;
    const start = performance.now();
    try {
      return await work();
    } finally {
      const end = performance.now();
      restUntil = end + Math.min((end - start) * REST_PER_WORK, LONGEST_REST_MS);
    }
  }
  return () => (next ??= run());
}
