import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { Bench, GRACE, QUANTUM, states } from './lock-bench.js';

describe('who fits', () => {
  test('tenants that fit hold together, for as long as they like', () => {
    const bench = new Bench();
    const jobs = [bench.job('a', 8), bench.job('b', 8)];
    expect([states(...jobs), bench.deadline]).toEqual(['running running', undefined]);
  });

  test('a tenant larger than the GPU runs, alone', () => {
    const bench = new Bench();
    expect(states(bench.job('a', 40), bench.job('b', 1))).toBe('running waiting');
  });

  test.each([
    [{ fixed: 1 }, 'running running'],
    [{ fixed: 1.5 }, 'running waiting'],
    [{ contexts: 3 }, 'running running'],
    [{ contexts: 4 }, 'running waiting'],
  ])("an idle tenant's %j stays resident", (resident, expected) => {
    const bench = new Bench();
    bench.connect('idle').use(30, resident);
    expect(states(bench.job('a', 8), bench.job('b', 7))).toBe(expected);
  });

  test('a working set caps the demand, and a recorded share overrules the declared one', () => {
    const bench = new Bench();
    const jobs = ['a', 'b'].map((name) =>
      bench
        .connect(name, { workingSet: 6 * GiB })
        .use(12)
        .acquire(),
    );
    expect(states(...jobs)).toBe('running running');
    bench.handle({ type: 'share', tenant: 'b', share: { memory: 12 * GiB } });
    expect(states(...jobs)).toBe('running draining');
  });

  test('an unknown GPU is not scheduled', () => {
    const bench = new Bench({ settings: { antiThrash: 'on' } });
    expect(states(bench.job('a', 99, { gpu: 'x' }), bench.job('b', 99, { gpu: 'x' }))).toBe('running running');
  });

  test('modes change live', () => {
    const bench = new Bench();
    const [a, b, c] = [bench.job('a', 4), bench.job('b', 5), bench.job('c', 12)];
    bench.configure({ antiThrash: 'off' });
    expect(states(a, b, c)).toBe('running running running');
    bench.configure({ antiThrash: 'auto' });
    expect(states(a, b, c)).toBe('running running draining');
    bench.configure({ antiThrash: 'on' });
    expect(states(a, b, c)).toBe('running draining draining');
  });
});

describe('turns', () => {
  test('a holder yields when its quantum is used, and the waiter starts when it has drained', () => {
    const bench = new Bench();
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(QUANTUM - 1);
    expect(states(a, b)).toBe('running waiting');
    bench.pass(1);
    expect(states(a.acquire(), b)).toBe('draining waiting');
    a.send({ type: 'release', turn: a.turn + 1 });
    expect(states(b)).toBe('waiting');
    expect(states(a.release(), b)).toBe('waiting running');
    expect(bench.ended).toEqual([
      { type: 'ended', tenant: 'a', gpus: ['g0'], start: 0, end: QUANTUM, why: 'preempted' },
    ]);
  });

  test('a shorter quantum applies to the turn under way', () => {
    const bench = new Bench();
    const [a] = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(2000);
    bench.configure({ quantumMs: 1000 });
    expect(states(a)).toBe('draining');
  });

  test.each([
    [[2, 2, 9], 8, 'running running draining'],
    [[5, 6, 5], 5, 'draining running running'],
    [[1, 2, 6, 6], 12, 'running running draining draining'],
  ])('of holders of %j GiB, as few as needed yield to %d GiB', (sizes, wanted, expected) => {
    const bench = new Bench();
    const holders = sizes.map((size, index) => bench.job(`h${index}`, size));
    bench.job('waiter', wanted);
    bench.pass(QUANTUM);
    expect(states(...holders)).toBe(expected);
  });

  test('nobody yields before the waiter could really start', () => {
    const bench = new Bench();
    const old = bench.job('old', 8);
    bench.pass(QUANTUM);
    const [fresh] = [bench.job('fresh', 8), bench.job('waiter', 12)];
    bench.pass(QUANTUM - 1);
    expect(states(old, fresh)).toBe('running running');
    bench.pass(1);
    expect(states(old, fresh)).toBe('draining draining');
  });

  test('after a quantum of waiting, only those who fit beside the waiter go ahead of it', () => {
    const bench = new Bench();
    const [, waiter] = [bench.job('a', 8), bench.job('waiter', 14)];
    bench.pass(QUANTUM - 1);
    const early = bench.job('early', 3);
    bench.pass(1);
    expect(states(waiter, early, bench.job('late', 3), bench.job('tiny', 1))).toBe('waiting running waiting running');
  });

  test('going ahead small and then growing does not delay the waiter', () => {
    const bench = new Bench();
    const [a, waiter] = [bench.job('a', 8), bench.job('waiter', 14)];
    bench.pass(QUANTUM);
    const sneak = bench.job('sneak', 1).use(6);
    expect(states(a, sneak)).toBe('draining draining');
    expect(states(a.release(), sneak.release(), waiter)).toBe('idle idle running');
  });

  test('going ahead without growing costs no quantum', () => {
    const bench = new Bench();
    const blocker = bench.job('blocker', 16);
    bench.connect('waiter').use(12).use(8, { gpu: 'g1' }).acquire();
    bench.pass(QUANTUM - 2);
    const first = bench.job('first', 6, { gpu: 'g1' });
    bench.pass(1);
    const second = bench.job('second', 4, { gpu: 'g1' });
    bench.pass(2);
    const passer = bench.job('passer', 4, { gpu: 'g1' });
    bench.pass(QUANTUM - 3);
    expect(states(blocker, first, second, passer)).toBe('draining draining running running');
  });

  test('a holder that outgrows its co-holders gets the yield before the answer', () => {
    const bench = new Bench();
    const [a, b] = [bench.job('a', 12), bench.job('b', 1)];
    b.reserve(6);
    expect(b.heard.map(({ type }) => type)).toEqual(['grant', 'yield', 'reserved']);
    expect([states(a, b.release()), bench.ended[0].why]).toEqual(['running idle', 'outgrew']);
  });

  test('a tenant gets all its GPUs or none', () => {
    const bench = new Bench();
    const a = bench.job('a', 12, { gpu: 'g1' });
    const both = bench.connect('both').use(12).use(12, { gpu: 'g1' }).acquire();
    expect(states(both)).toBe('waiting');
    a.close();
    expect(states(both, bench.job('b', 12), bench.job('c', 12, { gpu: 'g1' }))).toBe('running waiting waiting');
  });
});

describe("a tenant's processes", () => {
  test('join its turn without extending it, and all must release', () => {
    const bench = new Bench();
    const [first, other] = [bench.job('a', 6), bench.job('b', 12)];
    bench.pass(QUANTUM - 1);
    const second = bench.job('a', 6);
    expect(states(second)).toBe('running');
    bench.pass(1);
    expect(states(first.release(), second, bench.job('a', 1), other)).toBe('idle draining waiting waiting');
    expect(states(second.release(), other)).toBe('idle running');
  });

  test('share one limit, even one that declares none', () => {
    const bench = new Bench();
    const [first, second] = [bench.connect('a', { memory: 8 * GiB }), bench.connect('a')];
    expect(first.reserve(5)).toMatchObject({ id: 7, ok: true, others: 0 });
    expect(second.reserve(4)).toMatchObject({ ok: false, others: 5 * GiB });
    expect(first.reserve(8)).toMatchObject({ ok: true, others: 0 });
    expect(second.reserve(8, 'g1')).toMatchObject({ ok: true, others: 0 });
    expect(second.use(3).reserve(3)).toMatchObject({ ok: true, others: 8 * GiB });
  });

  test('get a new grant while draining, once nobody needs the room', () => {
    const bench = new Bench();
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(QUANTUM);
    a.acquire();
    b.close();
    expect([states(a), bench.deadline]).toEqual(['running', undefined]);
  });
});

describe('a holder that does not answer', () => {
  /** How long it keeps a waiter out. */
  function blockOnce(bench, deaf) {
    const start = bench.now;
    deaf.acquire();
    const waiter = bench.job('waiter', 12);
    while (waiter.state !== 'running') bench.pass(bench.deadline - bench.now);
    waiter.close();
    return bench.now - start;
  }

  test('blocks others for half as long each time, on a new connection too', () => {
    const bench = new Bench();
    const blocked = Array.from({ length: 6 }, () => {
      const deaf = bench.connect('deaf').use(12);
      const ms = blockOnce(bench, deaf);
      deaf.close();
      return ms;
    });
    expect(blocked).toEqual([1, 2, 4, 8, 16, 16].map((part) => (QUANTUM + GRACE) / part));
  });

  test('is forgiven if it was only slow', () => {
    const bench = new Bench();
    const slow = bench.connect('slow').use(12);
    blockOnce(bench, slow);
    expect(blockOnce(bench, slow.release())).toBe(QUANTUM + GRACE);
  });
});

describe('after a restart', () => {
  test('a running process keeps its place ahead of one that asked first', () => {
    const bench = new Bench({ recoveryMs: 500 });
    const [waiter, small] = [bench.job('waiter', 12), bench.job('small', 1)];
    const holder = bench.connect('holder').use(12).acquire('resume');
    expect(states(waiter, small, holder)).toBe('waiting waiting running');
    bench.pass(500);
    expect(states(waiter, small, holder)).toBe('waiting running running');
  });

  test('a slow start does not use up the time to resume', () => {
    const bench = new Bench({ recoveryMs: 500 });
    bench.handle({ type: 'recover', ms: 5000 });
    const waiter = bench.job('waiter', 12);
    bench.pass(2000);
    bench.handle({ type: 'recover', ms: 500 });
    bench.pass(499);
    const [holder, small] = [bench.connect('holder').use(12).acquire('resume'), bench.job('small', 1)];
    expect(states(waiter, small, holder)).toBe('waiting waiting running');
    bench.pass(1);
    expect(states(waiter, small, holder)).toBe('waiting running running');
  });

  test('of two that ran unscheduled, the second is told to yield', () => {
    const bench = new Bench({ recoveryMs: 500 });
    expect(states(...['a', 'b'].map((name) => bench.connect(name).use(12).acquire('resume')))).toBe('running draining');
  });

  test('a late resume blocks nobody', () => {
    const bench = new Bench();
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    const late = bench.connect('late').use(12).acquire('resume');
    expect(states(a.release(), b, late)).toBe('idle running draining');
  });
});
