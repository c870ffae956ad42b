import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { MAX_GROWTH } from '../../src/lock/quantum.js';
import { Bench, GRACE, QUANTUM, SIZES } from './lock-bench.js';

const SEED = Number(process.env.SEED ?? 3);
const RUNS = Number(process.env.RUNS ?? 150);
const GPUS = [...SIZES.keys()];
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Worked out from what the processes sent and heard, with none of the scheduler's own state. */
function overfull(bench, gpu, holderStates) {
  const all = [...bench.processes.values()];
  const users = all.filter(({ usage }) => sum(Object.values(usage.get(gpu) ?? {})) > 0);
  const holding = new Set(all.filter(({ state }) => holderStates.includes(state)).map(({ tenant }) => tenant));
  const holders = users.filter(({ tenant }) => holding.has(tenant));
  if (bench.settings.antiThrash === 'off' || new Set(holders.map(({ tenant }) => tenant)).size <= 1) return false;
  const resident = sum(users.map(({ usage }) => usage.get(gpu).fixed + usage.get(gpu).contexts * CONTEXT_MEMORY));
  const managed = sum(holders.map(({ usage }) => usage.get(gpu).managed));
  return bench.settings.antiThrash === 'on' || resident + managed > SIZES.get(gpu);
}

/** Learnt working sets are known only to the scheduler, so this takes its word for the demands. */
function overfullByEstimates(bench, gpu) {
  const users = bench.scheduler.view().tenants.filter(({ footprints }) => footprints.has(gpu));
  const holders = users.filter(({ holdingSince, yielding }) => holdingSince !== undefined && !yielding);
  return holders.length > 1 && sum(holders.map(({ footprints }) => footprints.get(gpu).demand)) > SIZES.get(gpu);
}

function ensure(condition, fault) {
  if (!condition) throw new Error(fault);
}

/** Priority among tenants that fit needs processes that answer within milliseconds, as in compute.test.ts. */
const QUEUE_ALONE = { priorityFirst: false };
const QUEUES = ['feedback', 'fifo'];
const priority = fc.constantFrom(0, 0, -10, 1000, 2e9);
const slot = fc.nat(7);
const size = fc.nat(18);
const step = fc.oneof(
  { weight: 4, arbitrary: fc.tuple(fc.constant('use'), slot, size, fc.constantFrom(...GPUS), fc.nat(1), fc.nat(2)) },
  { weight: 5, arbitrary: fc.tuple(fc.constant('acquire'), slot) },
  { weight: 3, arbitrary: fc.tuple(fc.constantFrom('release', 'release', 'close', 'resume'), slot) },
  { weight: 2, arbitrary: fc.tuple(fc.constant('pass'), fc.constantFrom(1, 400, GRACE, QUANTUM)) },
  { weight: 1, arbitrary: fc.tuple(fc.constant('priority'), slot, priority) },
  { weight: 1, arbitrary: fc.tuple(fc.constant('queue'), fc.constantFrom('feedback', ...QUEUES)) },
  { weight: 1, arbitrary: fc.tuple(fc.constant('mode'), fc.constantFrom('auto', 'auto', 'auto', 'on', 'off')) },
);

test('whatever clients do, holders fit or are alone, and nothing is left when they have gone', () => {
  let shared = 0;
  const property = fc.property(fc.array(step, { minLength: 40, maxLength: 120 }), (steps) => {
    const bench = new Bench({ recoveryMs: 500, settings: { ...QUEUE_ALONE, queue: 'feedback' } });
    const slots = new Map();
    bench.onEffects = () => GPUS.forEach((gpu) => ensure(!overfull(bench, gpu, ['running']), `${gpu} is overfull`));
    for (const [action, which, managed, gpu, fixed, contexts] of steps) {
      if (action === 'pass') bench.pass(which);
      else if (action === 'mode') bench.configure({ antiThrash: which });
      else if (action === 'queue') bench.configure({ queue: which });
      else if (action === 'priority') bench.handle({ type: 'share', tenant: `t${which % 5}`, priority: managed });
      else {
        // Eight processes in five tenants.
        const process = slots.get(which) ?? slots.set(which, bench.connect(`t${which % 5}`)).get(which);
        if (action === 'use') process.use(managed, { gpu, fixed, contexts });
        else if (action === 'resume') process.acquire(process.turn === undefined ? 'resume' : 'acquire');
        else process[action]();
        if (action === 'close') slots.delete(which);
      }
      if (bench.scheduler.view().tenants.filter(({ holdingSince }) => holdingSince >= 0).length > 1) shared++;
    }
    for (const process of slots.values()) process.close();
    bench.pass(500);
    expect([bench.scheduler.view().tenants, bench.deadline]).toEqual([[], undefined]);
  });
  fc.assert(property, { seed: SEED, numRuns: RUNS });
  expect(shared).toBeGreaterThan(1000);
});

const STEP = 2500;
const tenantOf = (habits) =>
  fc.record({
    habit: fc.constantFrom(...habits),
    gpus: fc.shuffledSubarray(GPUS, { minLength: 1 }),
    size: fc.integer({ min: 1, max: 18 }),
    burstMs: fc.integer({ min: 1, max: 14 }).map((steps) => steps * STEP),
    firstStep: fc.nat(20),
    priority,
    lostMs: fc.constantFrom(0, 2000, 11_000),
  });

/** Everybody asks again at once, so the queue never gets a rest. */
function act(bench, process, { habit, gpus, size, burstMs, lostMs }) {
  const use = (managed) => gpus.forEach((gpu) => process.use(managed, { gpu }));
  const ranMs = bench.now - process.since;
  if (process.state === 'running' && bench.reporting) process.progress(Math.max(ranMs - lostMs, 0));
  if (process.state === 'draining' && habit !== 'deaf') process.acquire().release();
  else if (process.state === 'running' && habit === 'growing' && ranMs < burstMs) use(size);
  else if (process.state === 'running' && ['bursty', 'growing'].includes(habit) && ranMs >= burstMs) process.release();
  // It rests for a moment at each step, so the lock learns to wait for it.
  else if (process.state === 'running' && habit === 'pausing') process.release();
  if (process.state !== 'idle') return;
  use(habit === 'growing' ? 0.25 : size);
  process.acquire();
}

function simulate(bench, tenants, steps, afterStep = () => {}) {
  const processes = tenants.map((_, index) => bench.connect(`t${index}`));
  tenants.forEach(({ priority }, index) => bench.handle({ type: 'share', tenant: `t${index}`, priority }));
  for (let count = 0; count < steps; count++) {
    tenants.forEach((tenant, index) => {
      // It comes back with no past, and so always as a burst.
      if (tenant.habit === 'fresh' && processes[index].turn !== undefined && processes[index].since < bench.now) {
        processes[index].close();
        processes[index] = bench.connect(`t${index}`);
      }
      if (count >= tenant.firstStep) act(bench, processes[index], tenant);
    });
    bench.pass(STEP);
    afterStep(processes);
  }
}

/** The bounds of docs/lock.md, where `turn` is the longest quantum and a grace period. */
const LONGEST_WAIT = {
  fifo: (others, turn) => QUANTUM + others * turn,
  feedback: (others, turn) => QUANTUM + 2 * others * turn,
};

test.each([
  ['fifo', 1],
  ['feedback', 1],
  ['feedback', MAX_GROWTH],
])(
  '%s, growth %d: nobody starves or deadlocks on any GPUs, beside tenants that burst, pause, grow, reconnect or never answer',
  (queue, growth) => {
    let measured = false;
    const tenants = fc.array(
      tenantOf([
        'busy',
        'bursty',
        'bursty',
        'growing',
        'growing',
        'deaf',
        'pausing',
        'pausing',
        'fresh',
        'fresh',
        'fresh',
      ]),
      {
        minLength: 2,
        maxLength: 5,
      },
    );
    const property = fc.property(tenants, fc.constantFrom('auto', 'auto', 'on'), (all, antiThrash) => {
      const bench = new Bench({ settings: { ...QUEUE_ALONE, antiThrash, queue, autoQuantum: growth > 1 } });
      bench.reporting = queue === 'feedback';
      const longestWait = LONGEST_WAIT[queue](all.length - 1, growth * QUANTUM + GRACE + STEP);
      simulate(bench, all, ((queue === 'fifo' ? 3 : 1.5) * longestWait) / STEP, (processes) => {
        ensure(!GPUS.some((gpu) => overfullByEstimates(bench, gpu)), 'the holders do not fit');
        for (const { tenant, waiting, waitingSince } of processes) {
          ensure(!waiting || bench.now - waitingSince <= longestWait, `${tenant} starves`);
        }
      });
      measured ||= bench.scheduler.view().tenants.some(({ switchMs }) => switchMs > 1000);
    });
    fc.assert(property, { seed: SEED, numRuns: Math.ceil(RUNS / (growth > 1 ? 25 : 3)) });
    expect(measured).toBe(queue === 'feedback');
  },
);

test.each([
  ['fifo', QUANTUM],
  ['feedback', QUANTUM / 10],
])(
  '%s: steady tenants never overlap a drain that they do not fit, and yield only to a waiter, after %d ms',
  (queue, shortestTurn) => {
    let yields = 0;
    const property = fc.property(
      fc.array(tenantOf(['busy', 'bursty', 'pausing']), { minLength: 2, maxLength: 5 }),
      (all) => {
        const bench = new Bench({ settings: { ...QUEUE_ALONE, queue } });
        const granted = new Map();
        bench.onEffects = (effects) => {
          for (const gpu of GPUS) ensure(!overfull(bench, gpu, ['running', 'draining']), `${gpu} is overfull`);
          for (const { type, client, tenant } of effects) {
            // A grant after a short gap continues the turn.
            if (type === 'ended') granted.delete(tenant);
            const holder = bench.processes.get(client)?.tenant;
            if (type === 'grant' && !granted.has(holder)) granted.set(holder, bench.now);
            if (type !== 'yield') continue;
            yields++;
            const { usage } = bench.processes.get(client);
            const needs = (other) => other.waiting && [...other.usage.keys()].some((gpu) => usage.has(gpu));
            ensure([...bench.processes.values()].some(needs), 'nobody was waiting');
            ensure(bench.now - granted.get(holder) >= shortestTurn, 'the quantum was cut short');
          }
        };
        simulate(bench, all, 80);
      },
    );
    fc.assert(property, { seed: SEED, numRuns: Math.ceil(RUNS / 2) });
    expect(yields).toBeGreaterThan(100);
  },
);
