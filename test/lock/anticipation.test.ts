import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { Bench, GRACE, QUANTUM, states } from './lock-bench.js';

/** `a` holds and `b` waits, after `a` has come back from each of these gaps. */
function afterGaps(gaps, { size = 12, ...settings } = {}) {
  const bench = new Bench({ settings });
  const a = bench.job('a', size);
  for (const gap of gaps) {
    bench.pass(100);
    a.release();
    bench.pass(gap);
    a.acquire();
  }
  return { bench, a, b: bench.job('b', size) };
}

/** How long `b` waits once `a` has released for good. */
function holdAfter(gaps, options) {
  const { bench, a, b } = afterGaps(gaps, options);
  const since = bench.now;
  a.release();
  bench.pass(QUANTUM);
  expect(bench.ended.at(-1)).toMatchObject({ tenant: 'a', why: 'idle' });
  return b.since - since;
}

describe('an idle holder', () => {
  test.each([
    ['has shown no gap', [], {}],
    ['comes back only after longer than a switch', [10_000, 10_000], {}],
    ['seldom comes back soon', [60_000, 60_000, 2000, 60_000], {}],
    ['would lose little memory', [1000, 1000], { size: 8.5 }],
    ['would lose none', [100], { size: 4, antiThrash: 'on' }],
    ['runs with anticipation off', [100], { anticipate: false }],
  ])('hands over at once if it %s', (_, gaps, options) => {
    expect(holdAfter(gaps, options)).toBe(0);
  });

  test('is waited for longer than its gaps, within a limit', () => {
    expect(holdAfter([20, 20, 60_000, 20])).toBe(240);
    expect(holdAfter([1500, 1500])).toBe(5000);
  });

  test('continues the same turn, which ends with its quantum', () => {
    const { bench, a, b } = afterGaps([100]);
    const [start, before] = [bench.now, bench.ended.length];
    for (let step = 0; step < 200 && b.state === 'waiting'; step++) {
      bench.pass(100);
      a.release();
      bench.pass(100);
      a.acquire();
    }
    expect(bench.ended.slice(before)).toMatchObject([{ tenant: 'a', start, why: 'preempted' }]);
    expect(b.since - start).toBeLessThanOrEqual(QUANTUM);
    expect(b.since - start).toBeGreaterThan(QUANTUM - 1000);
  });

  test('keeps out no waiter that fits, and hands over when nobody needs its room', () => {
    const { bench, a, b } = afterGaps([100]);
    a.release();
    expect(states(bench.job('small', 2), b)).toBe('running waiting');
    b.close();
    expect(bench.ended.at(-1)).toMatchObject({ tenant: 'a', why: 'idle', end: bench.now });
  });

  test('shares its turn with its other processes, and loses it when the last has gone', () => {
    const { bench, a, b } = afterGaps([100]);
    a.release();
    bench.connect('a').close();
    const sibling = bench.connect('a').acquire();
    expect(states(sibling, b)).toBe('running waiting');
    sibling.release().close();
    expect(b.state).toBe('waiting');
    a.close();
    expect(b.state).toBe('running');
  });

  test('does not keep a burst waiting after it has long had the GPU to itself', () => {
    const { a, b } = afterGaps(Array(100).fill(100), { queue: 'feedback' });
    expect(states(a.release(), b)).toBe('idle running');
  });
});

test.each([
  ['a little of its memory', 500, [true, true, true, false, false, false]],
  ['all of it', 4000, [true, true, true, false, true, true]],
])('a tenant whose short turns touch %s keeps the faster way to page in', (_, faultsMs, expected) => {
  const bench = new Bench();
  const server = bench.job('server', 12).release();
  const choices = expected.map(() => {
    bench.job('trainer', 12).close();
    bench.pass(10_000);
    const prefetch = server.acquire().heard.at(-1).prefetch === true;
    bench.pass(prefetch ? 2000 : faultsMs);
    server.release();
    return prefetch;
  });
  expect(choices).toEqual(expected);
});

describe('paging', () => {
  test('a tenant that pauses and is then preempted is never made to try faults', () => {
    const bench = new Bench({ settings: { autoQuantum: false } });
    const jobs = [bench.job('a', 9), bench.job('b', 9)];
    for (let turn = 0; turn < 16; turn++) {
      const holder = jobs[turn % 2];
      for (const ms of [1000, 20]) {
        bench.pass(ms);
        holder.release();
        bench.pass(20);
        holder.acquire();
      }
      bench.pass(QUANTUM);
      if (holder.state === 'yielding') holder.release().acquire();
    }
    const opening = jobs.flatMap(({ heard }) => heard.filter(({ type, prefetch }) => type === 'grant' && prefetch));
    const turns = bench.ended.length + 1;
    expect(bench.ended.filter(({ why }) => why === 'preempted').length).toBeGreaterThan(10);
    // The first turn of each has nothing to bring back.
    expect(opening).toHaveLength(turns - 2);
  });

  test('on a large GPU is not cut short by the grace period', () => {
    const bench = new Bench({ settings: { quantumMs: 1000, autoQuantum: false } });
    bench.handle({ type: 'gpus', sizes: new Map([['g0', 80 * GiB]]) });
    for (const tenant of ['a', 'b']) bench.job(tenant, 60);
    bench.pass(22_000 + GRACE - 1);
    expect(bench.ended).toEqual([]);
    bench.pass(1);
    expect(bench.ended).toMatchObject([{ tenant: 'a', why: 'revoked' }]);
  });
});
