import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { Bench, GRACE, QUANTUM, states } from './lock-bench.js';

/** A process that has agreed to evict. Sizes are in GiB, and it has no context. */
function mapper(bench, tenant, mapped, { evicted = 0, gpu = 'g0', declared = {} } = {}) {
  const process = bench.connect(tenant, declared, true);
  const usage = (total, away, fixed = 0) => ({
    managed: 0,
    fixed: fixed * GiB,
    contexts: 0,
    mapped: total * GiB,
    evicted: away * GiB,
  });
  process.has = (total, away = 0, on = gpu) => {
    process.send({ type: 'report', gpu: on, usage: usage(total, away) });
    return process;
  };
  process.asks = (total, fixed) => process.send({ type: 'reserve', id: 7, gpu, usage: usage(total, 0, fixed) });
  process.answer = (why) => {
    const { id, resident } = process.heard.findLast((effect) => effect.type === 'evict' && effect.gpu === gpu);
    if (!why) process.has(mapped, mapped - resident / GiB);
    process.send({ type: 'evicted', id, gpu, why });
  };
  return process.has(mapped, evicted);
}

const heard = ({ heard: effects }, type) => effects.filter((effect) => effect.type === type);
const targets = (process) => heard(process, 'evict').map(({ resident }) => resident / GiB);
const viewOf = (bench, id) => bench.scheduler.view().tenants.find((tenant) => tenant.id === id);
const noticed = (bench, type) => bench.notices.filter((notice) => notice.type === type);

/** `a` is idle with 12 GiB on the GPU, and `b` needs 8 GiB of that. */
function crowdedPair(settings = {}) {
  const bench = new Bench({ settings: { autoQuantum: false, ...settings } });
  return { bench, a: mapper(bench, 'a', 12), b: mapper(bench, 'b', 12, { evicted: 8 }).acquire() };
}

describe('eviction', () => {
  test.each(['auto', 'on', 'off'])('with anti-thrash %s, moves what does not fit, and then grants', (antiThrash) => {
    const { bench, a, b } = crowdedPair({ antiThrash });
    expect([targets(a), b.state, viewOf(bench, 'b').waitingSince]).toEqual([[4], 'waiting', 0]);
    a.answer();
    b.has(12);
    expect(states(a.acquire(), b)).toBe('waiting running');
    expect(noticed(bench, 'copied')).toMatchObject([
      { direction: 'out', bytes: 8 * GiB },
      { direction: 'in', bytes: 8 * GiB },
    ]);
  });

  test('takes from the least recently run first, and from waiters last', () => {
    const bench = new Bench({ settings: { antiThrash: 'on' } });
    const [waiter, recent, old] = ['waiter', 'recent', 'old'].map((tenant) => mapper(bench, tenant, 5));
    for (const process of [old, recent]) {
      bench.pass(10);
      process.acquire().release();
    }
    const holder = mapper(bench, 'holder', 1).acquire();
    waiter.acquire();
    holder.asks(8);
    expect([old, recent, waiter].map(targets)).toEqual([[0], [3], []]);
  });

  test.each([
    [12, {}, [4]],
    [12, { workingSet: 6 * GiB }, [10]],
    [4, {}, []],
    [20, {}, [0]],
  ])('for a holder with %d GiB of managed memory that declares %j leaves %j', (managed, declared, left) => {
    const bench = new Bench();
    const server = mapper(bench, 'server', 12);
    const trainer = bench.connect('trainer', declared).use(managed).acquire();
    expect(targets(server)).toEqual(left);
    if (left.length > 0) server.answer();
    expect(trainer.state).toBe('running');
  });

  test('with anti-thrash off, managed memory neither evicts nor waits', () => {
    const bench = new Bench({ settings: { antiThrash: 'off' } });
    const server = mapper(bench, 'server', 12);
    expect([states(bench.job('trainer', 16), server.acquire()), targets(server)]).toEqual(['running running', []]);
  });

  test('a working set does not reduce mapped memory', () => {
    const bench = new Bench();
    const declared = { workingSet: GiB };
    const a = mapper(bench, 'a', 12, { declared }).acquire();
    expect(states(a, mapper(bench, 'b', 12, { declared, evicted: 12 }).acquire())).toBe('running waiting');
  });

  test('a grant waits for the room on every GPU', () => {
    const bench = new Bench();
    const [a, b] = ['g0', 'g1'].map((gpu) => mapper(bench, gpu, 12, { gpu }));
    const both = mapper(bench, 'both', 6, { evicted: 6 }).has(9, 9, 'g1').acquire();
    a.answer();
    expect([targets(a), targets(b), both.state]).toEqual([[10], [7], 'waiting']);
    b.answer();
    expect(both.state).toBe('running');
  });

  test("a holder's idle process goes last, and processes that do not fit together take turns", () => {
    const bench = new Bench();
    const [sibling, other] = [mapper(bench, 'pod', 10), mapper(bench, 'other', 2)];
    const first = mapper(bench, 'pod', 12, { evicted: 8 }).acquire();
    expect([targets(other), targets(sibling)]).toEqual([[0], [4]]);
    for (const process of [other, sibling]) process.answer();
    first.has(12);
    sibling.acquire();
    bench.pass(QUANTUM);
    first.acquire().release().answer();
    expect(states(first, sibling)).toBe('waiting running');
  });

  test('a restore that fails although there seemed to be room gets more each time', () => {
    const { a, b } = crowdedPair();
    a.answer();
    for (let tries = 0; tries < 3; tries++) {
      b.release().has(12, 8).acquire();
      a.answer();
    }
    expect(targets(a)).toEqual([4, 3.75, 3.5, 3]);
  });

  test('a holder that the driver refuses gets more room, until there is none to make', () => {
    const bench = new Bench();
    const [a, b] = [mapper(bench, 'a', 2), mapper(bench, 'b', 13).acquire()];
    const usage = { managed: 0, fixed: 0, contexts: 0, mapped: 13 * GiB };
    const isRefused = () => b.send({ type: 'reserve', id: 7, gpu: 'g0', usage, short: true });
    for (const answers of [0, 1]) {
      isRefused();
      expect(heard(b, 'reserved')).toHaveLength(answers);
      a.answer();
    }
    isRefused();
    a.answer();
    isRefused();
    expect(targets(a)).toEqual([1.75, 0.5, 0]);
    expect(heard(b, 'reserved').map(({ room }) => room)).toEqual([undefined, undefined, undefined, false]);
  });

  test('imported memory counts once, also after its exporter has gone', () => {
    const bench = new Bench();
    const exporter = bench.connect('exporter').use(0, { fixed: 4 });
    const usage = { managed: 0, fixed: 0, contexts: 0, imported: 4 * GiB };
    bench.connect('importer').send({ type: 'report', gpu: 'g0', usage });
    const [a, b, c] = [bench.job('a', 6), bench.job('b', 6), bench.job('c', 1)];
    exporter.close();
    expect(states(a, b, c)).toBe('running running waiting');
  });

  test('the mapped memory of a process that has not agreed to evict is fixed', () => {
    const bench = new Bench();
    const old = bench.connect('old');
    old.send({ type: 'report', gpu: 'g0', usage: { managed: 0, fixed: 0, contexts: 0, mapped: 12 * GiB } });
    expect([bench.job('new', 12).state, old.heard]).toEqual(['running', []]);
    expect(noticed(bench, 'crowded')).toMatchObject([{ tenant: 'new', by: [{ tenant: 'old', why: 'fixed' }] }]);
  });

  test('after a restart, a running process resumes at once and keeps its memory', () => {
    const bench = new Bench({ recoveryMs: 500 });
    const idle = mapper(bench, 'idle', 12);
    const restoring = mapper(bench, 'running', 12, { evicted: 8 }).acquire('resume');
    expect([restoring.state, targets(restoring), targets(idle)]).toEqual(['running', [], [4]]);
  });
});

describe('a reservation', () => {
  test.each([
    ['that fits', 4, 0, undefined],
    ['of mapped memory', 5, 0, false],
    ['of fixed memory', 0, 5, false],
  ])('%s outside a turn evicts nothing for mapped memory', (_, mapped, fixed, room) => {
    const bench = new Bench();
    const [a, , b] = [mapper(bench, 'a', 10), mapper(bench, 'other', 2), mapper(bench, 'b', 0)];
    b.asks(mapped, fixed);
    expect([b.heard.length, b.heard[0].ok, b.heard[0].room]).toEqual([1, true, room]);
    expect(targets(a)).toEqual(fixed ? [9] : []);
  });

  test("of fixed memory that would keep a neighbour's mapped memory off the GPU is refused", () => {
    const bench = new Bench();
    const [a, b] = [mapper(bench, 'a', 12), mapper(bench, 'b', 0)];
    b.asks(0, 5);
    b.asks(0, 4);
    expect(b.heard).toMatchObject([{ ok: false, strandsNeighbour: true }, { ok: true }]);
    expect(targets(a)).toEqual([]);
  });

  test("that would crowd a holder's managed memory needs a turn, and counts as evicted", () => {
    const bench = new Bench();
    const [trainer, b] = [bench.job('trainer', 12), mapper(bench, 'b', 0)];
    b.asks(5);
    expect([trainer.state, b.heard]).toMatchObject(['running', [{ type: 'reserved', room: false }]]);
    expect(viewOf(bench, 'b').footprints.get('g0').evicted).toBe(5 * GiB);
  });

  test('that outgrows the other holders gets a yield, and then needs a turn', () => {
    const bench = new Bench();
    const [, b] = [mapper(bench, 'a', 12).acquire(), mapper(bench, 'b', 1).acquire()];
    b.asks(5);
    expect(b.heard).toMatchObject([{ type: 'grant' }, { type: 'yield' }, { type: 'reserved', room: false }]);
  });

  test.each([
    ['a holder', (bench) => mapper(bench, 'b', 1).acquire(), { mapped: 6 * GiB }],
    ['a holder with an older library', (bench) => bench.job('b', 1), { managed: 6 * GiB }],
    ['an older library outside a turn', (bench) => bench.connect('b'), { fixed: 6 * GiB }],
  ])('by %s is answered after the eviction', (_, start, usage) => {
    const bench = new Bench();
    const [a, , b] = [mapper(bench, 'a', 10), mapper(bench, 'other', 2), start(bench)];
    b.send({ type: 'reserve', id: 7, gpu: 'g0', usage: { managed: 0, fixed: 0, contexts: 0, ...usage } });
    expect([targets(a), heard(b, 'reserved')]).toEqual([[8], []]);
    a.answer();
    expect(heard(b, 'reserved')).toEqual([{ type: 'reserved', client: b.id, id: 7, ok: true, others: 0 }]);
  });

  test('counts mapped memory toward the limit', () => {
    const process = mapper(new Bench(), 'a', 3, { declared: { memory: 4 * GiB } });
    process.asks(5);
    expect(process.heard).toMatchObject([{ ok: false }]);
  });
});

describe('the time that copies take', () => {
  test('is not taken from the quantum, and counts as the cost of a switch', () => {
    const { bench, a, b } = crowdedPair();
    bench.pass(5000);
    a.answer();
    a.acquire();
    bench.pass(7000);
    b.has(12);
    bench.pass(QUANTUM - 1);
    expect(b.state).toBe('running');
    bench.pass(1);
    expect([b.state, viewOf(bench, 'b')]).toMatchObject(['draining', { waitedMs: 5000, switchMs: 14_000 }]);
  });

  test('is not taken from the grace period, but a restore that never ends is revoked', () => {
    const { bench, a } = crowdedPair({ quantumMs: 100, graceMs: 100 });
    a.answer();
    a.acquire();
    bench.pass(16_199);
    expect(bench.ended).toEqual([]);
    bench.pass(1);
    expect(bench.ended).toMatchObject([{ tenant: 'b', why: 'revoked' }]);
  });

  test('may exceed the grace period while the evictee reports, but not for ever', () => {
    const { bench, a, b } = crowdedPair();
    for (let second = 0; second < 25; second++) {
      bench.pass(1000);
      a.has(12, second / 100);
    }
    expect(b.state).toBe('waiting');
    bench.pass(1000);
    expect(b.state).toBe('running');
  });
});

describe('memory that cannot move', () => {
  const crowding = (why) => ({ tenant: 'b', missing: 8 * GiB, by: [{ tenant: 'a', bytes: 12 * GiB, why }] });

  test('of a stopped process is passed over, and is unswappable until it speaks', () => {
    const { bench, a, b } = crowdedPair();
    bench.pass(GRACE - 1);
    expect(b.state).toBe('waiting');
    bench.pass(1);
    expect(b.release().acquire().state).toBe('running');
    expect(viewOf(bench, 'a').footprints.get('g0')).toMatchObject({ unswappable: 12 * GiB, demand: 0 });
    expect(noticed(bench, 'crowded')).toMatchObject([crowding('unanswered')]);
    a.answer();
    expect(viewOf(bench, 'a').footprints.get('g0')).toMatchObject({ unswappable: 0, demand: 12 * GiB });
  });

  test('of a killed process is free at once', () => {
    const { a, b } = crowdedPair();
    a.close();
    expect(b.state).toBe('running');
  });

  test('is asked for again less and less often, and is swappable once that succeeds', () => {
    const { bench, a, b } = crowdedPair();
    const askedAt = [];
    for (; bench.now <= 50_000; bench.pass(1000)) {
      if (targets(a).length === askedAt.length) continue;
      askedAt.push(bench.now / 1000);
      a.answer('headroom');
    }
    expect([askedAt, b.state]).toEqual([[0, 1, 2, 4, 8, 16, 32, 48], 'running']);
    expect(noticed(bench, 'crowded')).toMatchObject([crowding('headroom')]);
    bench.pass(13_000);
    a.answer();
    expect(viewOf(bench, 'a').footprints.get('g0').unswappable).toBe(0);
  });

  test('is replaced by that of another process', () => {
    const bench = new Bench();
    const [a, other] = [mapper(bench, 'a', 6), mapper(bench, 'other', 6)];
    const b = bench.job('b', 8);
    a.answer('failed');
    expect([targets(other), b.state]).toEqual([[2], 'waiting']);
    other.answer();
    expect([b.state, noticed(bench, 'crowded')]).toEqual(['running', []]);
  });

  test('is waited for while its process is only busy', () => {
    const { bench, a, b } = crowdedPair();
    a.answer('busy');
    bench.pass(100);
    expect([targets(a), b.state]).toEqual([[4, 4], 'waiting']);
    a.answer();
    expect([b.state, noticed(bench, 'crowded')]).toEqual(['running', []]);
  });

  test('is not blamed for a tenant that is larger than the GPU', () => {
    const bench = new Bench();
    bench.connect('a').use(0, { fixed: 2 });
    expect([bench.job('b', 17).state, noticed(bench, 'crowded')]).toEqual(['running', []]);
  });
});
