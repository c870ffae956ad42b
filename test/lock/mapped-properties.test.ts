import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { Bench, GRACE, QUANTUM, SIZES } from './lock-bench.js';
import { ensure, ModelLibrary, STEP_MS } from './model-library.js';

const SEED = Number(process.env.SEED ?? 3);
const RUNS = Math.ceil(Number(process.env.RUNS ?? 150) / 5);

/** Each fits a GPU alone, beside everybody's contexts. */
const processes = fc.array(
  fc.record({
    tenant: fc.constantFrom('a', 'b', 'c', 'd'),
    gpus: fc.shuffledSubarray(['g0', 'g1'], { minLength: 1 }),
    mapped: fc.constantFrom(0, 2, 5, 7, 9, 12, 14),
    managed: fc.constantFrom(0, 0, 0, 3, 12),
    burstMs: fc.constantFrom(1000, 5000, Infinity),
    restMs: fc.constantFrom(0, 3000, 40_000),
  }),
  { minLength: 2, maxLength: 5 },
);
const settings = fc.record({
  queue: fc.constantFrom('feedback', 'fifo'),
  antiThrash: fc.constantFrom('auto', 'auto', 'on', 'off'),
  autoQuantum: fc.constant(false),
});

/** The bound of docs/lock.md for two 16 GiB GPUs, with a wait for each sibling's turn. */
function longestWait(all, { tenant }) {
  const copyMs = 64_000;
  const turn = QUANTUM + GRACE + 2 * GRACE + 2 * copyMs;
  const tenants = new Set(all.map((each) => each.tenant)).size;
  return all.filter((each) => each.tenant === tenant).length * (QUANTUM + (2 * tenants - 1) * turn);
}

function start(all, options) {
  const rig = { libraries: [], evictions: 0 };
  rig.restart = (recoveryMs) => {
    const now = rig.bench?.now ?? 0;
    rig.bench = new Bench({ settings: options, recoveryMs, now });
    rig.bench.onEffects = (effects) => (rig.evictions += effects.filter(({ type }) => type === 'evict').length);
    for (const library of rig.libraries) library.connect(rig.bench);
  };
  rig.restart(0);
  for (const each of all) rig.libraries.push(new ModelLibrary(rig.bench, rig.libraries, each));
  rig.run = (ms) => {
    for (let passed = 0; passed < ms; passed += STEP_MS) {
      for (const library of rig.libraries) library.step();
      rig.bench.pass(STEP_MS);
      for (const library of rig.libraries) {
        const { waiting, waitingSince } = library.process;
        ensure(!waiting || rig.bench.now - waitingSince <= longestWait(all, library), `${library.tenant} starves`);
      }
    }
  };
  rig.runUntilAllHaveWorked = () => {
    const since = rig.bench.now;
    const isDone = ({ ranAt, memory, wanted }) =>
      ranAt > since && [...memory.values()].every(({ mapped }) => mapped === wanted);
    while (!rig.libraries.every(isDone)) {
      ensure(rig.bench.now - since < 3_600_000, 'a process never gets to work');
      rig.run(10 * STEP_MS);
    }
  };
  return rig;
}

const allFit = (libraries) =>
  [...SIZES].every(([gpu, size]) => {
    const users = libraries.filter(({ memory }) => memory.has(gpu));
    return users.reduce((sum, { wanted, managed }) => sum + wanted + managed + CONTEXT_MEMORY, 0) <= size;
  });

test('libraries that cooperate always find room and are never revoked, and nothing moves while all fit', () => {
  const seen = { evictions: 0, fitting: 0 };
  const property = fc.property(processes, settings, (all, options) => {
    const rig = start(all, options);
    rig.run(200_000);
    rig.runUntilAllHaveWorked();
    expect(rig.libraries.map(({ failures }) => failures)).toEqual(all.map(() => 0));
    expect(rig.bench.ended.map(({ why }) => why)).not.toContain('revoked');
    seen.evictions += rig.evictions;
    if (!allFit(rig.libraries)) return;
    seen.fitting++;
    expect(rig.evictions).toBe(0);
  });
  fc.assert(property, { seed: SEED, numRuns: 2 * RUNS });
  expect(seen.evictions).toBeGreaterThan(100);
  expect(seen.fitting).toBeGreaterThan(0);
});

const mishaps = fc.array(
  fc.record({
    what: fc.constantFrom('stopped', 'stopped', 'headroom', 'failed', 'recovered', 'killed', 'restart'),
    who: fc.nat(),
    afterMs: fc.constantFrom(1000, 2000, 7000, 31_000, 60_000),
  }),
  { minLength: 3, maxLength: 10 },
);

test('after stops, refusals, kills and restarts of the daemon, everybody works again and nothing is left behind', () => {
  let failures = 0;
  const property = fc.property(processes, settings, mishaps, (all, options, events) => {
    const rig = start(all, options);
    const { libraries } = rig;
    for (const { what, who, afterMs } of events) {
      rig.run(afterMs);
      const index = who % libraries.length;
      if (what === 'restart') rig.restart(500);
      else if (what !== 'killed') libraries[index].fault = what === 'recovered' ? undefined : what;
      else if (libraries.length > 1) libraries.splice(index, 1)[0].process.close();
    }
    rig.run(100_000);
    for (const library of libraries) library.fault = undefined;
    rig.runUntilAllHaveWorked();
    for (const library of libraries) {
      failures += library.failures;
      library.process.close();
    }
    expect([rig.bench.scheduler.view().tenants, rig.bench.deadline]).toEqual([[], undefined]);
  });
  fc.assert(property, { seed: SEED, numRuns: RUNS });
  expect(failures).toBeGreaterThan(0);
});
