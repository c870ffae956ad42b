import { setImmediate as turn } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { backoff, retryLoop, triggeredLoop } from '../../src/system/retry.js';

test('the loop counts failures in a row, reports a repeated cause once, and is quiet after the abort', async () => {
  const stopping = new AbortController();
  const causes = ['full', 'full', 'gone', undefined, 'gone', 'aborted'];
  const seen = { failures: [], errors: [], newErrors: [] };
  function attempt() {
    const cause = causes.shift();
    if (causes.length === 0) stopping.abort();
    if (cause) throw new Error(cause);
  }
  await retryLoop(attempt, {
    signal: stopping.signal,
    delayMs: (failures) => seen.failures.push(failures),
    onError: ({ message }) => seen.errors.push(message),
    onNewError: (cause) => seen.newErrors.push(cause),
  });
  expect(seen).toEqual({
    failures: [1, 2, 3, 0, 1],
    errors: ['full', 'full', 'gone', 'gone'],
    newErrors: ['full', 'gone', 'gone'],
  });
});

test('the back-off doubles up to its maximum', () => {
  expect([0, 1, 2, 3, 5000].map((failures) => backoff(100, 500, failures))).toEqual([100, 200, 400, 500, 500]);
});

test('a triggered loop waits for a trigger, and triggers during an attempt add up to one more', async () => {
  const stopping = new AbortController();
  const attempts = [];
  const attempt = () => new Promise((finish) => attempts.push(finish));
  const { trigger, done } = triggeredLoop(attempt, { signal: stopping.signal, delayMs: 0 });
  const counts = [];
  for (const step of [
    () => {},
    trigger,
    trigger,
    trigger,
    () => attempts[0](),
    () => attempts[1](),
    () => stopping.abort(),
  ]) {
    step();
    await turn();
    counts.push(attempts.length);
  }
  await done;
  expect(counts).toEqual([0, 1, 1, 1, 2, 2, 2]);
});
