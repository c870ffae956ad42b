import { setTimeout as sleep } from 'node:timers/promises';

/** Sleeps, and never rejects. Resolves to false if `signal` aborted the sleep, so that a loop can end on it. */
export function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}
