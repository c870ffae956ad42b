import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { weightOf } from '../../src/lock/quantum.js';
import { changeSettings, DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { Bench, QUANTUM, states } from './lock-bench.js';

const feedback = (settings = {}) =>
  new Bench({ settings: { queue: 'feedback', learnWorkingSets: false, ...settings } });
const viewOf = (bench, { tenant }) => bench.scheduler.view().tenants.find(({ id }) => id === tenant);
const prefetched = ({ heard }) => heard.findLast(({ type }) => type === 'grant').prefetch === true;

/** Runs, with a report each second, until it is asked to yield; then asks again. Gives the turn's length. */
function runTurn(bench, process, lostMs = 0) {
  while (process.state === 'running') {
    if (bench.now - process.since > 20 * QUANTUM) throw new Error('the turn does not end');
    bench.pass(1000);
    process.progress(Math.max(bench.now - process.since - lostMs, 0));
  }
  process.acquire().release();
  const { start, end } = bench.ended.at(-1);
  return end - start;
}

/** Two jobs that have each had a first turn, and so count as long. The first of them holds. */
function longJobs(bench, size = 12) {
  const jobs = [bench.job('a', size), bench.job('b', size)];
  for (const job of jobs) runTurn(bench, job);
  return jobs;
}

function waitOf(bench, process) {
  const since = bench.now;
  while (process.state === 'waiting') {
    if (bench.now - since > 20 * QUANTUM) throw new Error('the wait does not end');
    const draining = [...bench.processes.values()].find(({ state }) => state === 'draining');
    if (draining) draining.acquire().release();
    else bench.pass(100);
  }
  return bench.now - since;
}

describe('the feedback queue', () => {
  test('a newcomer has a short turn, and then full ones', () => {
    const bench = feedback();
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    expect([a, b, a, b].map((job) => runTurn(bench, job))).toEqual([13_000, 13_000, QUANTUM, QUANTUM]);
  });

  test('a burst overtakes the queue, and the job that it interrupted has the rest of its turn', () => {
    const bench = feedback();
    const [a, b] = longJobs(bench);
    bench.pass(1000);
    const burst = bench.job('burst', 12);
    expect(waitOf(bench, burst)).toBe(2000);
    bench.pass(1000);
    expect(states(burst.release(), a, b)).toBe('idle running waiting');
    expect(runTurn(bench, a)).toBe(QUANTUM - 3000);
  });

  test('first come, first served has it wait for both', () => {
    const bench = feedback({ queue: 'fifo' });
    longJobs(bench);
    expect(waitOf(bench, bench.job('burst', 12))).toBe(2 * QUANTUM);
  });

  test('a tenant that bursts without rest gets a quarter of the time', () => {
    const bench = feedback({ anticipate: false });
    const [, server] = [bench.job('batch', 12), bench.job('server', 12)];
    const waits = Array.from({ length: 30 }, () => {
      const waited = waitOf(bench, server);
      bench.pass(2000);
      server.release().acquire();
      return waited;
    });
    expect(waits.slice(-3)).toEqual([6000, 6000, 6000]);
  });

  test('a new process for each burst earns no more', () => {
    const bench = feedback();
    bench.job('batch', 12);
    const waits = Array.from({ length: 30 }, () => {
      const server = bench.job('server', 12);
      const waited = waitOf(bench, server);
      bench.pass(2000);
      server.close();
      return waited;
    });
    expect(waits.slice(-3)).toEqual([6000, 6000, 6000]);
  });

  test('a late resume displaces no long job', () => {
    const bench = feedback();
    const batch = bench.job('batch', 12);
    bench.pass(2 * QUANTUM);
    const late = bench.connect('late').use(12).acquire('resume');
    expect([batch.state, late.state]).toEqual(['running', 'draining']);
  });

  test('a long job counts as a burst again after a quantum away', () => {
    const bench = feedback();
    const [a, b] = [bench.job('a', 12), bench.job('b', 12)];
    bench.pass(13_000);
    a.release();
    bench.pass(QUANTUM);
    const c = bench.job('c', 12);
    runTurn(bench, b);
    runTurn(bench, c);
    expect(waitOf(bench, a.acquire())).toBe(3000);
  });

  test('an endless stream of newcomers cannot keep a long job from a whole turn', () => {
    const bench = feedback();
    const batch = bench.job('batch', 12);
    let burst = bench.job('burst', 12);
    const since = runTurn(bench, batch);
    for (let count = 0; batch.state === 'waiting' && count < 1000; count++) {
      const next = bench.job(`burst ${count}`, 12);
      bench.pass(1000);
      burst.close();
      burst = next;
    }
    expect(bench.now - since).toBe(2 * QUANTUM);
    expect(runTurn(bench, batch)).toBe(QUANTUM);
  });
});

describe('priority', () => {
  test('gives weights by order of magnitude', () => {
    expect([-1000, 0, 1, 1000, 1e6, 1e9].map(weightOf)).toEqual([0.5, 1, 1, 2, 3, 4]);
  });

  test.each([
    ['feedback', [QUANTUM, QUANTUM / 3]],
    ['fifo', [QUANTUM, QUANTUM]],
  ])('under %s, weights of 3 and 1 get turns of %j', (queue, lengths) => {
    const bench = feedback({ queue });
    bench.handle({ type: 'share', tenant: 'a', priority: 1e6 });
    expect(longJobs(bench).map((job) => runTurn(bench, job))).toEqual(lengths);
  });

  test("lengthens a holder's minimum run time against a burst of lower weight", () => {
    const bench = feedback();
    bench.handle({ type: 'share', tenant: 'a', priority: 1e6 });
    longJobs(bench);
    expect(waitOf(bench, bench.job('burst', 12))).toBe(9000);
  });
});

describe('the quantum', () => {
  test.each([
    [{}, 500, QUANTUM],
    [{}, 3000, 90_000],
    [{ queue: 'fifo' }, 3000, 90_000],
    [{ autoQuantum: false }, 3000, QUANTUM],
  ])('with %j, a switch of %d ms gives both rivals %d ms', (settings, lostMs, quantum) => {
    const bench = feedback(settings);
    const [a, b] = longJobs(bench);
    expect([runTurn(bench, a, lostMs), runTurn(bench, b)]).toEqual([quantum, quantum]);
    expect(viewOf(bench, a).switchMs).toBe(lostMs);
  });

  test('grows tenfold at most', () => {
    const bench = feedback();
    expect(runTurn(bench, longJobs(bench, 24)[0], 11_000)).toBe(10 * QUANTUM);
  });

  test('stays fixed once somebody gives it, until they ask for growth', () => {
    const fixed = changeSettings(DEFAULT_SETTINGS, { quantumMs: 5000, queue: undefined });
    expect(fixed).toEqual({ ...DEFAULT_SETTINGS, quantumMs: 5000, autoQuantum: false });
    expect(changeSettings(fixed, { prefetch: false }).autoQuantum).toBe(false);
    expect(changeSettings(fixed, { quantumMs: QUANTUM, autoQuantum: true })).toEqual(DEFAULT_SETTINGS);
  });
});

describe('prefetch', () => {
  test.each([
    ['a tenant that was displaced', {}, 12, {}, true],
    ['one that had room beside the other', { antiThrash: 'on' }, 4, {}, false],
    ['one larger than the GPU', {}, 20, {}, false],
    ['one that uses only a part', {}, 12, { workingSet: 8 * GiB }, false],
    ['anybody, when it is off', { prefetch: false }, 12, {}, false],
  ])('for %s', (_, settings, size, declared, expected) => {
    const bench = feedback(settings);
    const a = bench.connect('a', declared).use(size).acquire();
    expect(prefetched(a)).toBe(false);
    expect(prefetched(a.release().acquire())).toBe(false);
    a.release();
    bench.job('b', 12).close();
    expect(prefetched(a.acquire())).toBe(expected);
    expect(prefetched(a.release().acquire())).toBe(false);
  });

  test.each([
    [1000, [false, true, true, true]],
    [3000, [false, true, false, false]],
  ])('at %d ms against 2000 for faults, it is tried and then chosen or dropped', (prefetchMs, expected) => {
    const bench = feedback();
    const [a, b] = longJobs(bench);
    const choices = expected.map(() => {
      const choice = prefetched(a);
      runTurn(bench, a, choice ? prefetchMs : 2000);
      runTurn(bench, b, 2000);
      return choice;
    });
    expect(choices).toEqual(expected);
  });
});

describe('learnt working sets', () => {
  /** Both jobs of 14 GiB lose `lostMs` when they come back. */
  function afterMeasuring(lostMs, settings = {}) {
    const bench = feedback({ prefetch: false, learnWorkingSets: true, ...settings });
    const [a, b] = longJobs(bench, 14);
    runTurn(bench, a, lostMs);
    const runTogether = (seconds, rate) => {
      for (let second = 0; second < seconds; second++) {
        bench.pass(1000);
        for (const job of [a, b].filter(({ state }) => state === 'running')) {
          if (job.counted !== job.turn) Object.assign(job, { counted: job.turn, work: -lostMs });
          job.progress((job.work += 1000 * rate));
        }
      }
    };
    runTogether(15, 1);
    return { bench, a, b, runTogether };
  }

  test.each([
    [250, {}, 'running running', 4],
    [2000, {}, 'waiting running', 14],
    [250, { learnWorkingSets: false }, 'waiting running', 14],
  ])('a loss of %d ms with %j leaves them %s', (lostMs, settings, expected, demand) => {
    const { bench, a, b } = afterMeasuring(lostMs, settings);
    expect(states(a, b)).toBe(expected);
    expect(viewOf(bench, a).footprints.get('g0').demand / GiB).toBeCloseTo(demand);
  });

  test('sharing the engine is not thrashing, but a collapse drops the estimate permanently', () => {
    const { bench, a, b, runTogether } = afterMeasuring(250);
    runTogether(60, 0.5);
    expect(states(a, b)).toBe('running running');
    runTogether(9, 0.1);
    expect(states(a, b).split(' ').sort()).toEqual(['draining', 'running']);
    [a, b]
      .find(({ state }) => state === 'draining')
      .acquire()
      .release();
    for (let turn = 0; turn < 6; turn++) runTurn(bench, a.state === 'running' ? a : b, 250);
    expect([a, b].map((job) => viewOf(bench, job).footprints.get('g0').demand)).toEqual([14 * GiB, 14 * GiB]);
  });

  test('memory allocated later counts in full, and turning learning off drops the estimate', () => {
    const { bench, a } = afterMeasuring(250);
    expect(viewOf(bench, a.use(16)).footprints.get('g0').demand / GiB).toBeCloseTo(6);
    bench.configure({ learnWorkingSets: false });
    expect(viewOf(bench, a).footprints.get('g0').demand).toBe(16 * GiB);
  });
});
