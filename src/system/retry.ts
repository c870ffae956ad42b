import { ErrorDeduplicator } from './error-deduplicator.js';
import { pause } from './pause.js';

type Attempt = (signal: AbortSignal) => unknown;

export interface RetryOptions {
  signal: AbortSignal;
  /** The pause after each attempt. A function gets the number of failures in a row, which is 0 after a success. */
  delayMs: number | ((failures: number) => number);
  /** Called for every failure. */
  onError?: (error: unknown) => void;
  /** Called once for a run of failures with the same message. */
  onNewError?: (cause: string) => void;
}

export const backoff = (baseMs: number, maxMs: number, failures: number): number =>
  Math.min(baseMs * 2 ** failures, maxMs);

/** From half of `ms` to all of it, so that processes that failed together do not retry together. */
export const jittered = (ms: number): number => ms * (0.5 + Math.random() / 2);

/** Runs one attempt after another until `signal` aborts. A failure after the abort is not reported. */
export async function retryLoop(attempt: Attempt, options: RetryOptions): Promise<void> {
  const { signal, delayMs, onError, onNewError } = options;
  const errors = onNewError && new ErrorDeduplicator(onNewError);
  for (let failures = 0; !signal.aborted;) {
    try {
      await attempt(signal);
      failures = 0;
      errors?.clear();
    } catch (error) {
      if (options.signal.aborted) return;
      failures++;
      onError?.(error);
      errors?.note(error);
    }
    const ms = typeof delayMs === 'number' ? delayMs : delayMs(failures);
    if (ms > 0) await pause(ms, signal);
  }
}

/** A retry loop with a fixed pause, which runs until the returned function is called. */
export function repeat(delayMs: number, attempt: Attempt, onNewError: (cause: string) => void): () => Promise<void> {
  const stopping = new AbortController();
  const done = retryLoop(attempt, { signal: stopping.signal, delayMs, onNewError });
  return () => {
    stopping.abort();
    return done;
  };
}

/** A retry loop in which each attempt waits for `trigger`. All triggers during one attempt add up to one more. */
export function triggeredLoop(attempt: Attempt, options: RetryOptions): { trigger: () => void; done: Promise<void> } {
  let wake: () => void;
  const nextTrigger = (): Promise<void> => new Promise((resolve) => (wake = resolve));
  let triggered = nextTrigger();
  const trigger = (): void => wake();
  options.signal.addEventListener('abort', trigger);
  const done = retryLoop(async (signal) => {
    await triggered;
    signal.throwIfAborted();
    triggered = nextTrigger();
    await attempt(signal);
  }, options);
  return { trigger, done };
}
