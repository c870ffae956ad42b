import { messageOf } from '../../model/user-error.js';
import { backoff, jittered, triggeredLoop } from '../../system/retry.js';

/** Also the pause after a write, so that two writers who disagree cannot flood the API server. */
const MIN_PAUSE_MS = 250;
const MAX_PAUSE_MS = 10_000;

export interface ReconcileLoop {
  /** Asks for a pass. Requests made during a pass add up to one more. */
  check: () => void;
  stop: () => void;
}

/** Runs one pass at a time, and repeats one that fails until it succeeds. */
export function reconcileLoop(
  pass: (signal: AbortSignal) => Promise<void>,
  report: (cause: string) => void,
): ReconcileLoop {
  const stopping = new AbortController();
  const { trigger } = triggeredLoop(pass, {
    signal: stopping.signal,
    delayMs: (failures) => jittered(backoff(MIN_PAUSE_MS, MAX_PAUSE_MS, failures)),
    onError(error) {
      report(messageOf(error));
      trigger();
    },
  });
  return { check: trigger, stop: () => stopping.abort() };
}
