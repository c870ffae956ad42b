// The exact points at which the lock's decisions change.
import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { changeSettings, DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { Bench, GRACE, QUANTUM, states } from './lock-bench.js';

const viewOf = (bench, tenant) => bench.scheduler.view().tenants.find(({ id }) => id === tenant);
const demandOf = (bench, tenant) => viewOf(bench, tenant).footprints.get('g0').demand / GiB;
const prefetched = ({ heard }) => heard.findLast(({ type }) => type === 'grant').prefetch === true;
const claim = (id, memory, workingSet = memory) => ({ id, memory: memory * GiB, workingSet: workingSet * GiB });

/** Asks for `bytes` of managed memory in all, and gives the answer. */
function reserve(process, bytes, { gpu = 'g0', ...more } = {}) {
  process.send({ type: 'reserve', id: 1, gpu, usage: { managed: bytes, fixed: 0, contexts: 0, ...more } });
  return process.heard.at(-1);
}

describe('limits', () => {
  test('pods that share a claim share its memory, to the byte', () => {
    const bench = new Bench();
    const shared = { claim: claim('1', 8) };
    const [a, b] = [bench.connect('a'), bench.connect('b')];
    reserve(a, 5 * GiB, shared);
    reserve(b, GiB, shared);
    expect(reserve(b, 3 * GiB + 1, shared)).toMatchObject({ ok: false, others: 5 * GiB });
    expect(reserve(b, 3 * GiB, shared)).toMatchObject({ ok: true, others: 5 * GiB });
    a.close();
    expect(reserve(b, 8 * GiB, shared)).toMatchObject({ ok: true, others: 0 });
  });

  test.each([
    ['another claim', { claim: claim('2', 8) }],
    ['no claim', {}],
    ['the same claim on another GPU', { claim: claim('1', 8), gpu: 'g1' }],
  ])('memory under %s takes nothing from a claim', (_name, other) => {
    const bench = new Bench();
    reserve(bench.connect('a'), 5 * GiB, other);
    expect(reserve(bench.connect('b'), 8 * GiB, { claim: claim('1', 8) })).toMatchObject({ ok: true, others: 0 });
  });

  test('fixed memory counts, and a refusal changes nothing', () => {
    const bench = new Bench();
    const a = bench.connect('a', { memory: 4 * GiB });
    expect(reserve(a, 3 * GiB, { fixed: GiB }).ok).toBe(true);
    expect(reserve(a, 3.5 * GiB, { fixed: GiB }).ok).toBe(false);
    expect(demandOf(bench, 'a')).toBe(3);
  });

  test('a tenant that exceeds its limit may keep or free memory, but not take more', () => {
    const a = new Bench().connect('a', { memory: 4 * GiB }).use(8);
    expect([8, 6, 7].map((gib) => a.reserve(gib).ok)).toEqual([true, true, false]);
  });

  test('of what its processes declare, the lowest limit and the largest working set count', () => {
    const bench = new Bench();
    bench.connect('a', { memory: 12 * GiB, workingSet: 2 * GiB }).use(10);
    const second = bench.connect('a', { memory: 11 * GiB, workingSet: 6 * GiB });
    expect([viewOf(bench, 'a').limit / GiB, demandOf(bench, 'a')]).toEqual([11, 6]);
    second.close();
    expect([viewOf(bench, 'a').limit / GiB, demandOf(bench, 'a')]).toEqual([12, 2]);
  });

  test('a share that is withdrawn leaves the declared limit and the default weight', () => {
    const bench = new Bench();
    bench.connect('a', { memory: 4 * GiB });
    bench.handle({ type: 'share', tenant: 'a', share: { memory: GiB }, priority: 1000 });
    expect(viewOf(bench, 'a')).toMatchObject({ limit: GiB, weight: 2 });
    bench.handle({ type: 'share', tenant: 'a', share: undefined });
    expect(viewOf(bench, 'a')).toMatchObject({ limit: 4 * GiB, weight: 1 });
  });

  test("each claim's working set counts once, unless a process has no claim", () => {
    const bench = new Bench();
    for (const each of [claim('1', 8, 2), claim('1', 8, 2), claim('2', 4, 1)]) {
      reserve(bench.connect('a'), 3 * GiB, { claim: each });
    }
    bench.connect('a').use(1, { gpu: 'g1' });
    expect(viewOf(bench, 'a').footprints.get('g0')).toMatchObject({ demand: 3 * GiB, claimed: 12 * GiB });
    bench.connect('a').use(1);
    expect(demandOf(bench, 'a')).toBe(10);
  });
});

describe('state', () => {
  test('the view follows a tenant through waiting, holding, yielding and leaving', () => {
    const bench = new Bench();
    const a = bench.job('a', 12);
    bench.pass(1000);
    const b = bench.job('b', 12);
    expect(viewOf(bench, 'a')).toMatchObject({ processes: 1, holdingSince: 0, yielding: false });
    expect(viewOf(bench, 'b')).toMatchObject({ holdingSince: undefined, waitingSince: 1000, yielding: false });
    bench.pass(QUANTUM);
    expect(viewOf(bench, 'a').yielding).toBe(true);
    a.close();
    expect(viewOf(bench, 'a')).toBeUndefined();
    expect(viewOf(bench, 'b')).toMatchObject({ holdingSince: bench.now, waitingSince: undefined, waitedMs: QUANTUM });
    expect(b.turn).toBeGreaterThan(a.turn);
  });

  test('a process that has not asked gets no grant with its sibling', () => {
    const bench = new Bench();
    expect(states(bench.connect('a'), bench.job('a', 1))).toBe('idle running');
  });

  test("a sibling's request does not restart a tenant's wait", () => {
    const bench = new Bench();
    bench.job('holder', 12);
    bench.job('a', 12);
    bench.pass(1000);
    bench.connect('a').acquire();
    expect(viewOf(bench, 'a').waitingSince).toBe(0);
  });

  test('only processes with a grant are asked to yield', () => {
    const bench = new Bench();
    const [holder, sibling] = [bench.job('a', 12), bench.connect('a')];
    bench.job('b', 12);
    bench.pass(QUANTUM);
    expect([holder.state, sibling.heard]).toEqual(['draining', []]);
  });

  test('a tenant that has freed everything on a GPU does not keep others off it', () => {
    const bench = new Bench({ settings: { antiThrash: 'on' } });
    const a = bench.job('a', 4).use(0, { contexts: 1 });
    const b = bench.job('b', 4);
    expect(b.state).toBe('waiting');
    a.use(0);
    expect(b.state).toBe('running');
  });

  test('a release by one process does not excuse another that ignores the yield', () => {
    const bench = new Bench({ settings: { anticipate: false } });
    const [deaf, sibling, b] = [bench.job('a', 6), bench.job('a', 6), bench.job('b', 12)];
    for (const quantum of [QUANTUM, QUANTUM / 2]) {
      expect(bench.deadline - bench.now).toBe(quantum);
      bench.pass(quantum);
      sibling.release();
      bench.pass(bench.deadline - bench.now);
      for (const process of [deaf, sibling]) process.acquire();
      b.release().acquire();
    }
    expect(bench.ended.filter(({ tenant }) => tenant === 'a').map(({ why }) => why)).toEqual(['revoked', 'revoked']);
    expect(bench.deadline - bench.now).toBe(QUANTUM / 4);
  });

  test('an answer in time ends the penalty for an unanswered yield', () => {
    const bench = new Bench({ settings: { anticipate: false } });
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(QUANTUM + GRACE);
    a.acquire();
    b.release().acquire();
    expect(bench.deadline - bench.now).toBe(QUANTUM / 2);
    a.release().acquire();
    b.release().acquire();
    expect(bench.deadline - bench.now).toBe(QUANTUM);
  });
});

describe('who yields', () => {
  test('the smallest holders are spared', () => {
    const bench = new Bench();
    const holders = [6, 2, 3, 5].map((gib) => bench.job(`holds ${gib}`, gib));
    bench.job('waiter', 9);
    bench.pass(QUANTUM);
    expect(states(...holders)).toBe('draining running running draining');
  });

  test.each([
    ['grows itself', (bench, small) => small.use(7), ['small', 'outgrew']],
    ['is crowded by idle memory', (bench) => bench.connect('idle').use(0, { fixed: 3 }), ['large', 'crowded']],
  ])('when a holder %s', (_name, change, expected) => {
    const bench = new Bench();
    const holders = [bench.job('small', 4), bench.job('large', 10)];
    change(bench, holders[0]);
    for (const holder of holders) if (holder.state === 'draining') holder.release();
    expect(bench.ended.map(({ tenant, why }) => [tenant, why])).toEqual([expected]);
  });

  test('the holder whose time is up first yields, though it started second', () => {
    const bench = new Bench({ settings: { queue: 'feedback' } });
    const holders = [bench.job('large', 12), bench.job('small', 4)];
    bench.job('waiter', 4);
    bench.pass(11_000);
    expect(states(...holders)).toBe('running draining');
  });

  test.each([
    ['it takes more managed memory', (bench, small) => small.use(6, { fixed: 0.5 }), 'draining'],
    ['it takes more fixed memory', (bench, small) => small.use(4, { fixed: 2.5 }), 'draining'],
    ['another takes the room', (bench) => bench.connect('idle').use(0, { fixed: 2 }), 'running'],
  ])('a tenant that went ahead of a waiter loses its quantum only by growing: %s', (_name, change, expected) => {
    const bench = new Bench();
    bench.job('holder', 7);
    bench.job('waiter', 10);
    bench.pass(QUANTUM);
    const small = bench.connect('small').use(1, { gpu: 'g1' }).use(4, { fixed: 0.5 }).acquire();
    expect(small.state).toBe('running');
    change(bench, small);
    expect(small.state).toBe(expected);
  });

  test.each([
    ['exits', (a) => a.close(), 'disconnected'],
    ['gets a new grant', (a, b) => [b.close(), a.acquire()], 'preempted'],
  ])('the turn of a yielding holder that %s is recorded once', (_name, act, why) => {
    const bench = new Bench();
    const jobs = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(QUANTUM);
    act(...jobs);
    expect(bench.ended).toMatchObject([{ tenant: 'a', start: 0, end: QUANTUM, why }]);
  });

  test('a holder of weight 3 runs half as long again before it yields to a burst of weight 2', () => {
    const bench = new Bench({ settings: { queue: 'feedback' } });
    bench.handle({ type: 'share', tenant: 'batch', priority: 1e6 });
    bench.handle({ type: 'share', tenant: 'burst', priority: 1000 });
    const batch = bench.job('batch', 12);
    bench.pass(QUANTUM);
    batch.release().acquire();
    bench.job('burst', 12);
    expect(bench.deadline - bench.now).toBe((1.5 * QUANTUM) / 10);
  });

  test('a late resume that fits runs on', () => {
    const bench = new Bench();
    expect(states(bench.job('a', 8), bench.connect('late').use(8).acquire('resume'))).toBe('running running');
  });

  test('a late resume is stopped if its room is set aside for a waiter', () => {
    const bench = new Bench();
    const [a, waiter] = [bench.job('a', 8), bench.job('waiter', 16)];
    bench.pass(QUANTUM);
    const late = bench.connect('late').use(4).acquire('resume');
    expect([late.state, viewOf(bench, 'late').waitingSince]).toEqual(['draining', undefined]);
    a.release();
    expect(waiter.state).toBe('running');
  });

  // A burst of 12 GiB may last a third of the quantum, and 3 s more for paging.
  test.each([
    [13_000, 'draining'],
    [13_001, 'running'],
  ])('after a turn of %d ms that ended idle, a tenant leaves a long job %s', (lengthMs, expected) => {
    const bench = new Bench({ settings: { queue: 'feedback' } });
    const runAlone = (tenant, ms) => {
      const job = bench.job(tenant, 12);
      bench.pass(ms);
      return job.release();
    };
    const [batch, other] = [runAlone('batch', QUANTUM), runAlone('other', lengthMs)];
    batch.acquire();
    other.acquire();
    bench.pass(QUANTUM / 10);
    expect(batch.state).toBe(expected);
  });
});

describe('prefetch', () => {
  test.each([
    [3, false],
    [3.5, true],
  ])('8 GiB beside a holder of 5, after a visitor of %d: %j', (visitor, expected) => {
    const bench = new Bench();
    const a = bench.job('a', 8).release();
    bench.job('holder', 5).release().acquire();
    bench.job('visitor', visitor).close();
    expect(prefetched(a.acquire())).toBe(expected);
  });

  test('a holder in its first turn takes room too', () => {
    const bench = new Bench();
    const a = bench.job('a', 8).release();
    bench.job('visitor', 4).close();
    bench.job('holder', 5);
    expect(prefetched(a.acquire())).toBe(true);
  });

  test.each([
    [8, true],
    [20, false],
  ])('displaced from one GPU, with %d GiB on another: %j', (other, expected) => {
    const bench = new Bench();
    const a = bench.connect('a').use(12).use(other, { gpu: 'g1' }).acquire().release();
    bench.job('visitor', 12).close();
    expect(prefetched(a.acquire())).toBe(expected);
  });
});

describe('measured turns', () => {
  /** A process of 14 GiB that has run before. */
  function startJob(settings = { prefetch: false }) {
    const bench = new Bench({ settings });
    return { bench, a: bench.job('a', 14).release() };
  }

  function displace(bench) {
    bench.job('visitor', 14).close();
  }

  /** Reports steady work after a start that lost `lostMs`, for just long enough to be measured. */
  function work(bench, process, lostMs) {
    for (const ms of [8000, 16_000]) {
      bench.pass(8000);
      process.progress(2 * (ms - lostMs));
    }
  }

  function comeBack(bench, process, lostMs) {
    displace(bench);
    work(bench, process.acquire(), lostMs);
    process.release();
  }

  test.each([
    [0, 14 / 8],
    [375, 6],
    [437.5, 7],
    [438, 14],
  ])('a loss of %d ms gives a working set of %d GiB', (lostMs, expected) => {
    const { bench, a } = startJob();
    comeBack(bench, a, lostMs);
    expect(demandOf(bench, 'a')).toBeCloseTo(expected);
  });

  test.each([
    ['a sibling without memory', (bench) => bench.connect('a'), 4],
    ['a sibling with a context', (bench) => bench.connect('a').use(0, { contexts: 1 }), 14],
    ['another holder of its GPU', (bench) => bench.job('b', 1), 14],
    ['a holder of another GPU', (bench) => bench.job('b', 1, { gpu: 'g1' }), 4],
  ])('the working set, when measured beside %s', (_name, add, expected) => {
    const { bench, a } = startJob();
    add(bench);
    comeBack(bench, a, 250);
    expect(demandOf(bench, 'a')).toBeCloseTo(expected);
  });

  test('an estimate does not overrule a declared working set', () => {
    const { bench, a } = startJob();
    comeBack(bench, a, 250);
    bench.handle({ type: 'share', tenant: 'a', share: { workingSet: 8 * GiB } });
    expect(demandOf(bench, 'a')).toBe(8);
  });

  test('an estimate does not apply once the tenant uses a second GPU', () => {
    const { bench, a } = startJob();
    comeBack(bench, a, 250);
    a.use(1, { gpu: 'g1' });
    expect(demandOf(bench, 'a')).toBe(14);
  });

  test('the cost of a switch moves halfway to each new reading', () => {
    const { bench, a } = startJob();
    for (const lostMs of [1000, 3000]) comeBack(bench, a, lostMs);
    expect(viewOf(bench, 'a').switchMs).toBe(2000);
  });

  test('a process that joins a turn under way measures no switch', () => {
    const { bench, a } = startJob();
    displace(bench);
    a.acquire();
    work(bench, bench.connect('a').acquire(), 250);
    expect(viewOf(bench, 'a').switchMs).toBeUndefined();
  });

  test('a report about an earlier turn is no reading', () => {
    const { bench, a } = startJob();
    const { turn } = a;
    displace(bench);
    a.acquire();
    work(bench, { progress: (done) => a.send({ type: 'progress', turn, work: done }) }, 250);
    expect(viewOf(bench, 'a').switchMs).toBeUndefined();
  });

  test.each([
    [3, 4000],
    [14, 14_000],
    [40, 24_000],
  ])('a tenant of %d GiB is measured after %d ms, which is twice its warm-up', (gib, expected) => {
    const bench = new Bench();
    const a = bench.job('a', gib).release();
    displace(bench);
    a.acquire();
    while (viewOf(bench, 'a').switchMs === undefined && bench.now < QUANTUM) {
      bench.pass(500);
      a.progress(bench.now);
    }
    expect(bench.now).toBe(expected);
  });

  // Alone it did 2 submissions a millisecond, so half of that is its share beside one other holder.
  test.each([
    [0.5, 4],
    [0.49, 14],
  ])('at a rate of %d beside another holder, its working set is %d GiB', (rate, expected) => {
    const { bench, a } = startJob();
    comeBack(bench, a, 250);
    bench.job('b', 10);
    a.acquire();
    for (let ms = 1000; ms <= 10_000; ms += 1000) {
      bench.pass(1000);
      a.progress(ms * rate);
    }
    expect(demandOf(bench, 'a')).toBeCloseTo(expected);
  });

  test('a report without new work or new time is no reading', () => {
    const { bench, a } = startJob();
    displace(bench);
    a.acquire();
    bench.pass(8000);
    a.progress(7000);
    a.progress(7500);
    bench.pass(8000);
    a.progress(7000);
    expect(viewOf(bench, 'a').switchMs).toBeUndefined();
    a.progress(15_000);
    expect(viewOf(bench, 'a').switchMs).toBe(1000);
  });

  test.each([
    [1000, true],
    [3000, false],
  ])('with a prefetch of %d ms against 2000, the slower way is tried again after 16 readings', (prefetchMs, wins) => {
    const { bench, a } = startJob({ learnWorkingSets: false });
    work(bench, a.acquire(), 0);
    const choices = Array.from({ length: 18 }, () => {
      a.release();
      displace(bench);
      work(bench, a.acquire(), prefetched(a) ? prefetchMs : 2000);
      return prefetched(a);
    });
    expect(choices).toEqual([false, true, ...Array(14).fill(wins), !wins, wins]);
  });
});

test('a change of another setting leaves the quantum free to grow', () => {
  expect(changeSettings(DEFAULT_SETTINGS, { graceMs: 1000 })).toMatchObject({ graceMs: 1000, autoQuantum: true });
});
