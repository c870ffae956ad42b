import { setTimeout as sleep } from 'node:timers/promises';

/** Never rejects. False if `signal` cut it short, so that a loop can end on it. */
export function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}
