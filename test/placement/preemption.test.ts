import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { pino } from 'pino';
import { Scorer } from '../../src/placement/scoring/scorer.js';
import { loadOf } from '../../src/placement/cache/gpu-load.js';
import { preempt } from '../../src/extender/cluster/preempt.js';
import { NOMINATION_TTL_MS, OVERDUE_MS, Preemption, RETRY_MS } from '../../src/placement/preemption/preemption.js';
import { planEvictions } from '../../src/placement/preemption/victims.js';
import { policySchema } from '../../src/model/policy.js';
import { GiB } from '../../src/model/size.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const NEVER_SWAP = { maxOversubscription: 1 };

/** Nodes a and b, with one 16Gi GPU each unless told otherwise. */
function createRig(nodes = { a: [gpu('a0')], b: [gpu('b0')] }) {
  const preemptionFor = (cache, policy) => new Preemption(cache, policy, () => rig.now);
  const { scheduler, tenants } = createScheduler(nodes, NEVER_SWAP, preemptionFor);
  const { preemption } = scheduler;
  const rig = { now: 0, tenants, evicted: [], budgets: [], refuses: () => undefined, leads: true };
  const watch = (view) => (scheduler.observe(view), view);
  const evictor = {
    preemption,
    log: pino({ enabled: false }),
    budgets: async () => rig.budgets,
    leads: async () => rig.leads,
    async evict({ name }, dryRun) {
      const refusal = rig.refuses(name, dryRun);
      if (!refusal && !dryRun) rig.evicted.push(name);
      return refusal;
    },
  };
  return Object.assign(rig, {
    run(name, gib, priority, uuids, more = {}) {
      const assignment = { uuids, share: { memory: gib * GiB, activity: 0.3 } };
      watch({ ...bound(pod(name), uuids[0][0], assignment), priority, ...more });
    },
    /** Resolves to the nodes that passed. */
    async ask(name, gib, priority, { offer = Object.keys(nodes), wants = {}, spec = {} } = {}) {
      const view = watch(pod(name, { memory: `${gib}Gi`, ...wants }, { spec: { priority, ...spec } }));
      const refusals = scheduler.filter(view, offer);
      await rig.preempt();
      return offer.filter((node) => !refusals.has(node));
    },
    async preempt() {
      const preemptor = preemption.takePreemptor();
      if (preemptor) await preempt(preemptor, evictor);
    },
    remove: (name) => scheduler.forget(pod(name).ref),
    failBind(name, gib, node) {
      const { ref, reading } = pod(name, { memory: `${gib}Gi` });
      scheduler.reserve(ref, reading.request, node).settle('failed');
    },
    wakeUps: () => preemption.takeWakeUps(10).map(({ name }) => name),
  });
}

/** Two small pods on a, and one large one on b. */
function fullRig() {
  const rig = createRig();
  for (const name of ['small-0', 'small-1']) rig.run(name, 7, 0, ['a0'], { labels: { app: 'small' } });
  rig.run('large', 14, 5, ['b0']);
  return rig;
}

test('the fewest are evicted, once, and the room is kept until the pod returns', async () => {
  const rig = fullRig();
  await rig.ask('urgent', 12, 10);
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.wakeUps()]).toEqual([['large'], []]);
  rig.remove('large');
  expect(await rig.ask('other', 12, 0)).toEqual([]);
  expect(rig.wakeUps()).toEqual(['urgent']);
  expect(await rig.ask('urgent', 12, 10)).toEqual(['b']);
  expect([rig.evicted, rig.tenants('b')]).toEqual([['large'], ['urgent expected']]);
});

test.each([
  ['only on offered nodes', 12, 10, { offer: ['a'] }, ['small-0', 'small-1']],
  ['only of lower priority', 12, 5, {}, ['small-0', 'small-1']],
  ['the lowest of equally few', 7, 10, {}, ['small-0']],
  ['none of equal priority', 12, 0, {}, []],
  ['none for a pod that never preempts', 12, 10, { spec: { preemptionPolicy: 'Never' } }, []],
  ['none for a pod that would still not fit', 20, 10, {}, []],
  ['none for a pod that fits', 1, 10, {}, []],
])('victims: %s', async (_, gib, priority, options, victims) => {
  const rig = fullRig();
  await rig.ask('urgent', gib, priority, options);
  expect(rig.evicted).toEqual(victims);
});

test('the room is still kept after a bind that failed', async () => {
  const rig = fullRig();
  await rig.ask('urgent', 12, 10);
  rig.remove('large');
  expect(await rig.ask('urgent', 12, 10)).toEqual(['b']);
  expect(rig.wakeUps()).toEqual([]);
  rig.failBind('urgent', 12, 'b');
  expect(await rig.ask('other', 12, 0)).toEqual([]);
  expect([await rig.ask('urgent', 12, 10), rig.evicted]).toEqual([['b'], ['large']]);
});

test('a lesser pod that has only passed filter costs no extra victim', async () => {
  const rig = createRig({ a: [gpu('a0')] });
  for (const name of ['first', 'second']) rig.run(name, 5, 0, ['a0']);
  expect(await rig.ask('passing', 4, 0)).toEqual(['a']);
  await rig.ask('urgent', 9, 10);
  expect(rig.evicted).toEqual(['first']);
});

test('the pod is woken once it fits, though another is still terminating', async () => {
  const rig = createRig({ a: [gpu('a0')] });
  rig.run('victim', 12, 0, ['a0']);
  rig.run('slow', 1, 0, ['a0'], { deleteBy: 3_600_000 });
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.wakeUps()]).toEqual([['victim'], []]);
  rig.remove('victim');
  expect(rig.wakeUps()).toEqual(['urgent']);
});

test('a victim with two GPUs counts once', async () => {
  const rig = createRig({ a: [gpu('a0'), gpu('a1'), gpu('a2')] });
  rig.run('wide', 14, 0, ['a0', 'a2']);
  rig.run('narrow', 14, 0, ['a1']);
  await rig.ask('urgent', 12, 10, { wants: { gpus: '2' } });
  expect(rig.evicted).toEqual(['wide']);
});

test('a refused dry run leads to other victims, but not beyond their joint budget', async () => {
  for (const [allowed, victims] of [
    [1, []],
    [2, ['small-0', 'small-1']],
  ]) {
    const rig = fullRig();
    rig.refuses = (name) => (name === 'large' ? 'no' : undefined);
    rig.budgets = [{ namespace: 'default', name: 'small', selector: { matchLabels: { app: 'small' } }, allowed }];
    await rig.ask('urgent', 12, 10);
    expect(rig.evicted).toEqual(victims);
  }
});

test('an eviction that is refused after its dry run ends the plan, and another is made', async () => {
  const rig = fullRig();
  rig.refuses = (name, dryRun) => (name === 'large' && !dryRun ? 'no' : undefined);
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.tenants('b')]).toEqual([[], ['large bound']]);
  rig.refuses = (name) => (name === 'large' ? 'no' : undefined);
  rig.now += RETRY_MS;
  await rig.preempt();
  expect(rig.evicted).toEqual(['small-0', 'small-1']);
});

test('a deposed leader evicts nobody', async () => {
  const rig = Object.assign(fullRig(), { leads: false });
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.tenants('b')]).toEqual([[], ['large bound']]);
});

test('a terminating pod is waited for, but not for ever', async () => {
  const rig = fullRig();
  rig.run('large', 14, 5, ['b0'], { deleteBy: 0 });
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.tenants('b')]).toEqual([[], ['large bound', 'urgent nominated']]);
  rig.now = OVERDUE_MS;
  await rig.ask('urgent', 12, 10);
  expect([rig.evicted, rig.tenants('b')]).toEqual([['small-0', 'small-1'], ['large bound']]);
});

test('kept room goes to a higher priority without more evictions', async () => {
  const rig = fullRig();
  await rig.ask('urgent', 12, 10);
  await rig.ask('vital', 12, 20);
  expect([rig.evicted, rig.tenants('b')]).toEqual([['large'], ['large bound', 'vital nominated']]);
});

test.each([
  ['is deleted', (rig) => rig.remove('urgent')],
  ['does not return', (rig) => (rig.now += NOMINATION_TTL_MS)],
])('kept room is freed if the pod %s', async (_, happen) => {
  const rig = fullRig();
  await rig.ask('urgent', 12, 10);
  rig.remove('large');
  rig.wakeUps();
  happen(rig);
  expect([rig.wakeUps(), rig.tenants('b')]).toEqual([[], []]);
});

test('the number of victims is that of taking the largest first', () => {
  const size = fc.integer({ min: 1, max: 6 });
  const property = fc.property(fc.array(size, { maxLength: 9 }), fc.integer({ min: 1, max: 16 }), (sizes, wanted) => {
    const tenants = sizes.map((gib) => ({
      assignment: { uuids: ['a0'], share: { memory: gib * GiB, activity: 0.3 } },
    }));
    const policy = policySchema.parse({ maxOversubscription: 1.5, maxThrashRisk: 1 });
    const scorer = new Scorer(pod('urgent', { memory: `${wanted}Gi` }).reading.request, policy);
    const rules = { isLeaving: () => false, victimPriority: () => 0, withinBudgets: () => true };
    const staying = sizes.toSorted((a, b) => a - b);
    while (staying.reduce((sum, gib) => sum + gib, wanted) > 24) staying.pop();
    const { victims } = planEvictions(scorer, ['a'], () => [loadOf(gpu('a0'), tenants)], rules);
    expect(victims).toHaveLength(sizes.length - staying.length);
  });
  fc.assert(property);
});
