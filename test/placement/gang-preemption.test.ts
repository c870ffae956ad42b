import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { pino } from 'pino';
import { readGangSize } from '../../src/extender/cluster/pod-groups.js';
import { preempt } from '../../src/extender/cluster/preempt.js';
import { GiB } from '../../src/model/size.js';
import { GATHER_MS, Preemption } from '../../src/placement/preemption/preemption.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const IN_POD_GROUP = { schedulingGroup: { podGroupName: 'job' } };

/** Each node has one 16Gi GPU, with pods of priority 0 of these sizes. Nothing swaps. */
function createRig(residents) {
  const nodes = Object.keys(residents);
  const rig = { now: 0, evicted: [], budgets: [], size: undefined, refuses: () => undefined };
  const { scheduler, tenants, advance, settle } = createScheduler(
    Object.fromEntries(nodes.map((node) => [node, [gpu(`${node}0`)]])),
    { maxOversubscription: 1 },
    (cache, policy) => new Preemption(cache, policy, () => rig.now),
  );
  const { preemption } = scheduler;
  for (const node of nodes) {
    for (const [index, gib] of residents[node].entries()) {
      const assignment = { uuids: [`${node}0`], share: { memory: gib * GiB, activity: 0.3 } };
      scheduler.observe({ ...bound(pod(`${node}-${index}`), node, assignment), labels: { app: 'low' } });
    }
  }
  const evictor = {
    preemption,
    log: pino({ enabled: false }),
    budgets: async () => rig.budgets,
    gangSize: async () => rig.size,
    leads: async () => true,
    async evict({ name }, dryRun) {
      const refusal = rig.refuses(name, dryRun);
      if (!refusal && !dryRun) rig.evicted.push(name);
      return refusal;
    },
  };
  const passes = (view) => scheduler.filter(view, nodes).size < nodes.length;
  return Object.assign(rig, {
    scheduler,
    advance,
    settle,
    passes,
    nominated: () => nodes.flatMap(tenants).filter((each) => each.endsWith('nominated')),
    /** Creates a member and has it filtered. */
    add(name, gib, { wants = { group: 'job' }, spec = {}, namespace = 'default' } = {}) {
      const view = pod(name, { memory: `${gib}Gi`, ...wants }, { spec: { priority: 10, ...spec } });
      view.ref.namespace = namespace;
      scheduler.observe(view);
      passes(view);
      return view;
    },
    async preempt(after = GATHER_MS) {
      rig.now += after;
      for (let next; (next = preemption.takePreemptor());) await preempt(next, evictor);
      return rig.evicted.toSorted();
    },
    removeVictims: () => rig.evicted.forEach((name) => scheduler.forget(pod(name).ref)),
  });
}

const addRanks = (rig, count, options) =>
  Array.from({ length: count }, (_, index) => rig.add(`rank-${index}`, 12, options));

test('nobody is evicted for a gang that would not fit', async () => {
  const rig = createRig({ a: [12], b: [12] });
  addRanks(rig, 3);
  expect([await rig.preempt(), rig.nominated()]).toEqual([[], []]);
});

test('room is made once for all members, and kept for them, also for one that fitted already', async () => {
  const rig = createRig({ a: [12], b: [12], c: [] });
  const ranks = addRanks(rig, 3);
  expect(await rig.preempt(0)).toEqual([]);
  expect(await rig.preempt()).toEqual(['a-0', 'b-0']);
  rig.advance(20_000);
  rig.removeVictims();
  expect(rig.passes(pod('other', { memory: '12Gi' }))).toBe(false);
  expect(rig.scheduler.preemption.takeWakeUps(10)).toHaveLength(3);
  expect(ranks.map(rig.passes)).toEqual([true, true, true]);
});

test('in a large cluster, a member that fits on the last node costs no victim', async () => {
  const full = Array.from({ length: 150 }, (_, index) => [`n${index}`, [12]]);
  const rig = createRig({ ...Object.fromEntries(full), z: [6] });
  rig.scheduler.observe(pod('small', { memory: '8Gi', group: 'job' }, { spec: { priority: 10 } }));
  addRanks(rig, 2);
  expect([(await rig.preempt()).length, rig.nominated().at(-1)]).toEqual([2, 'small nominated']);
});

test('a gang of a stated size is waited for', async () => {
  const rig = Object.assign(createRig({ a: [12], b: [12] }), { size: 2 });
  rig.add('first', 12, { wants: {}, spec: IN_POD_GROUP });
  expect(await rig.preempt(10_000)).toEqual([]);
  // A member that wants no GPU counts too.
  rig.scheduler.observe(pod('launcher', {}, { spec: IN_POD_GROUP }));
  expect(await rig.preempt()).toEqual(['a-0']);
});

test('a gang needs only its stated size', async () => {
  const rig = Object.assign(createRig({ a: [12], b: [12] }), { size: 2 });
  addRanks(rig, 3, { wants: {}, spec: IN_POD_GROUP });
  expect([await rig.preempt(), rig.nominated().length]).toEqual([['a-0', 'b-0'], 2]);
});

test('a group of the same name in another namespace is another gang', async () => {
  const rig = createRig({ a: [12] });
  rig.add('ours', 12);
  rig.add('theirs', 12, { namespace: 'other' });
  expect(await rig.preempt()).toEqual(['a-0']);
});

test.each([
  [
    'a budget allows only one',
    {
      budgets: [{ namespace: 'default', selector: { matchLabels: { app: 'low' }, matchExpressions: [] }, allowed: 1 }],
    },
  ],
  ['a dry run refuses one', { refuses: (name) => (name === 'b-0' ? 'no' : undefined) }],
  ['the first eviction is refused', { refuses: (_name, dryRun) => (dryRun ? undefined : 'no') }],
])('nobody is evicted, and no room is kept, if %s', async (_, settings) => {
  const rig = Object.assign(createRig({ a: [12], b: [12] }), settings);
  addRanks(rig, 2);
  expect([await rig.preempt(), rig.nominated()]).toEqual([[], []]);
});

test.each([
  [3, []],
  [4, ['a-0']],
])('members that need 2 cores each, on a node with %d, evict %j', async (cpu, victims) => {
  const rig = createRig({ a: [12] });
  rig.scheduler.cache.nodes.setAllocatable('a', { cpu, memory: 64 * GiB });
  const spec = { containers: [{ resources: { requests: { cpu: '2' } } }] };
  for (const name of ['rank-0', 'rank-1']) rig.add(name, 7, { spec });
  expect(await rig.preempt()).toEqual(victims);
});

test('whenever a pod is evicted, every member is then placed', async () => {
  const residents = fc.array(fc.integer({ min: 2, max: 5 }), { maxLength: 3 });
  const sizes = fc.array(fc.integer({ min: 3, max: 14 }), { minLength: 2, maxLength: 5 });
  let evictions = 0;
  const property = fc.asyncProperty(
    fc.record({ a: residents, b: residents, c: residents }),
    sizes,
    async (nodes, gibs) => {
      const rig = createRig(nodes);
      const ranks = gibs.map((gib, index) => rig.add(`rank-${index}`, gib));
      if ((await rig.preempt()).length === 0) return;
      evictions++;
      rig.advance(20_000);
      rig.removeVictims();
      expect(ranks.filter((rank) => !rig.passes(rank))).toEqual([]);
    },
  );
  await fc.assert(property, { numRuns: 300 });
  expect(evictions).toBeGreaterThan(0);
});

test.each([
  ['kubernetes', { schedulingPolicy: { gang: { minCount: 3 } } }, 3],
  ['kubernetes', { schedulingPolicy: { basic: {} } }, 1],
  ['volcano', { minMember: 4 }, 4],
  ['kai', {}, undefined],
])('a PodGroup of %s with %j has the size %s', async (podGroup, spec, size) => {
  expect(await readGangSize({ request: async () => ({ spec }) }, 'default', { name: 'job', podGroup })).toBe(size);
});

test('a gang that is still gathering has no member due', async () => {
  const rig = createRig({ a: [12] });
  rig.size = 16;
  addRanks(rig, 8, { wants: {}, spec: IN_POD_GROUP });
  await rig.preempt();
  rig.now += GATHER_MS;
  expect(rig.scheduler.preemption.takePreemptor()).toBeUndefined();
});

test('a gang that cannot fit is planned for once, and keeps one list of nodes', async () => {
  const rig = createRig({ a: [12], b: [12] });
  const ranks = addRanks(rig, 5);
  const { preemption } = rig.scheduler;
  rig.now += GATHER_MS;
  preemption.dismiss(preemption.takePreemptor());
  expect(preemption.takePreemptor()).toBeUndefined();
  const { members } = preemption.gangs.of(ranks[0].ref);
  expect(new Set([...members.values()].map(({ nodes }) => nodes)).size).toBe(1);
});

test('a member that is retried after the rest of its gang has finished preempts', async () => {
  const rig = createRig({ a: [12] });
  rig.size = 2;
  const options = { wants: {}, spec: IN_POD_GROUP };
  const earlier = addRanks(rig, 2, options);
  for (const view of earlier) rig.scheduler.observe({ ...view, node: 'elsewhere' });
  rig.add('retried', 12, options);
  for (const { ref } of earlier) rig.scheduler.forget(ref);
  expect(await rig.preempt()).toEqual(['a-0']);
});
