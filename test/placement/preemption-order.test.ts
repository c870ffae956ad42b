// Which pod preempts next, for how long it may, and which of several possible victims it gets.
import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { budgetSchema } from '../../src/placement/preemption/budgets.js';
import { Preemption, RETRY_MS } from '../../src/placement/preemption/preemption.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const CANDIDATE_NODES_MS = 30_000;

/** `running` has rows of [name, GiB, priority, ...GPUs]. A GPU has 16Gi, and its node is its first letter. */
function createCluster(running) {
  const nodes = {};
  for (const uuid of new Set(running.flatMap((row) => row.slice(3)))) (nodes[uuid[0]] ??= []).push(gpu(uuid));
  const clock = { now: 0 };
  const preemptionFor = (cache, policy) => new Preemption(cache, policy, () => clock.now);
  const { scheduler, reserve } = createScheduler(nodes, { maxOversubscription: 1 }, preemptionFor);
  const { preemption } = scheduler;
  for (const [name, gib, priority, ...uuids] of running) {
    const view = bound(pod(name), uuids[0][0], { uuids, share: { memory: gib * GiB, activity: 0.3 } });
    scheduler.observe({ ...view, priority, labels: { app: name } });
  }
  function ask(name, priority, wants = { memory: '12Gi' }) {
    const view = pod(name, wants, { spec: { priority } });
    scheduler.observe(view);
    scheduler.filter(view, Object.keys(nodes));
    return view;
  }
  const next = () => preemption.takePreemptor();
  const plan = (preemptor, budgets = []) => preemption.plan(preemptor, budgets, new Set());
  return { scheduler, preemption, clock, reserve, ask, next, plan };
}

const victimsOf = (plan) => plan?.victims.map((victim) => victim.pod.name).sort();
const oneFullGpu = () => createCluster([['low', 14, 0, 'a0']]);

describe('victims', () => {
  test.each([
    ['the lowest top priority, though their sum is higher', [0, 9], [5, 6], 'b'],
    ['the lowest sum, of equal top priorities', [4, 6], [6, 3], 'b'],
    ['the lowest sum, on the first node too', [6, 3], [4, 6], 'a'],
    ['the first node by name, if all else is equal', [1, 2], [2, 1], 'a'],
  ])('have %s', (_name, onA, onB, expected) => {
    const rows = (node, priorities) => priorities.map((priority, index) => [node + index, 7, priority, `${node}0`]);
    const { ask, next, plan } = createCluster([...rows('b', onB), ...rows('a', onA)]);
    ask('urgent', 10);
    expect(victimsOf(plan(next()))).toEqual([`${expected}0`, `${expected}1`]);
  });

  test('on one GPU have the lowest priority, whichever came first', () => {
    const { ask, next, plan } = createCluster([
      ['middle', 4, 2, 'a0'],
      ['low', 4, 1, 'a0'],
      ['high', 4, 3, 'a0'],
    ]);
    ask('urgent', 10, { memory: '6Gi' });
    expect(victimsOf(plan(next()))).toEqual(['low']);
  });

  test('do not include one that a later victim makes needless', () => {
    const { ask, next, plan } = createCluster([
      ['narrow', 6, 0, 'a0'],
      ['wide', 6, 1, 'a0', 'a1'],
      ['vital', 6, 99, 'a1'],
    ]);
    ask('urgent', 10, { memory: '8Gi', gpus: '2' });
    expect(victimsOf(plan(next()))).toEqual(['wide']);
  });

  test('among too many pods to try every combination, are just enough, the lowest, and within budget', () => {
    const rows = Array.from({ length: 15 }, (_, index) => [`p${index.toString(16)}`, 0.5, index, 'a0']);
    const { ask, next, plan } = createCluster(rows.toReversed());
    ask('urgent', 99, { memory: '10Gi' });
    const preemptor = next();
    expect(victimsOf(plan(preemptor))).toEqual(rows.slice(0, 8).map(([name]) => name));
    expect(plan(preemptor, [{ namespace: 'default', name: 'b', selector: {}, allowed: 7 }])).toBeUndefined();
  });

  test.each([
    ['allows none', 'default', { matchLabels: { app: 'low' } }, 0, undefined],
    ['has no status yet', 'default', { matchLabels: { app: 'low' } }, undefined, undefined],
    ['selects every pod', 'default', {}, 0, undefined],
    ['allows one', 'default', { matchLabels: { app: 'low' } }, 1, ['low']],
    ['is in another namespace', 'other', { matchLabels: { app: 'low' } }, 0, ['low']],
    ['selects other pods', 'default', { matchLabels: { app: 'web' } }, 0, ['low']],
    ['has no selector', 'default', undefined, 0, ['low']],
  ])('under a disruption budget that %s', (_name, namespace, selector, disruptionsAllowed, expected) => {
    const { ask, next, plan } = oneFullGpu();
    const budget = { metadata: { namespace, name: 'b' }, spec: { selector }, status: { disruptionsAllowed } };
    ask('urgent', 10);
    expect(victimsOf(plan(next(), [budgetSchema.parse(budget)]))).toEqual(expected);
  });
});

describe('preemptors', () => {
  test('go by priority, then by arrival, and each comes up once in an interval', () => {
    const { ask, next, clock } = oneFullGpu();
    for (const [name, priority] of Object.entries({ early: 5, top: 9, bottom: 1, late: 5 })) {
      ask(name, priority);
      clock.now++;
    }
    const take = (count) => Array.from({ length: count }, () => next()?.pod.name);
    expect(take(5)).toEqual(['top', 'early', 'late', 'bottom', undefined]);
    clock.now += RETRY_MS - 1;
    expect(take(1)).toEqual([undefined]);
    clock.now++;
    expect(take(1)).toEqual(['top']);
  });

  test("evict nobody once kube-scheduler's list of nodes is too old", () => {
    const { ask, next, plan, clock } = oneFullGpu();
    ask('taken', 10);
    ask('queued', 5);
    clock.now = CANDIDATE_NODES_MS - 1;
    const taken = next();
    expect(victimsOf(plan(taken))).toEqual(['low']);
    clock.now++;
    expect([plan(taken), next()]).toEqual([undefined, undefined]);
  });

  test.each([
    ['is terminating', { deleteBy: 1000 }],
    ['has finished', { finished: true }],
    ['was bound meanwhile', { node: 'elsewhere' }],
  ])('evict nobody for a pod that %s', (_name, change) => {
    const { scheduler, ask, next, plan } = oneFullGpu();
    const view = ask('urgent', 10);
    const preemptor = next();
    scheduler.observe({ ...view, ...change });
    expect(plan(preemptor)).toBeUndefined();
  });

  test('evict nobody while one node lacks room only because of an assumed pod', () => {
    const { scheduler, ask, next, plan } = createCluster([
      ['low', 14, 0, 'a0'],
      ['vital', 1, 99, 'b0'],
    ]);
    ask('assumed', 20);
    ask('urgent', 10);
    expect(plan(next())).toBeUndefined();
    expect(scheduler.cache.gpus.tenant('uid-assumed').state).toBe('expected');
  });

  test('keep their room for as long as a victim takes to leave', () => {
    const { scheduler, preemption, ask, next, plan, clock } = oneFullGpu();
    ask('urgent', 10);
    const preemptor = next();
    preemption.nominate(plan(preemptor));
    clock.now += 90_000;
    expect(preemption.takeWakeUps(1)).toEqual([]);
    scheduler.forget(pod('low').ref);
    expect(preemption.takeWakeUps(1)).toEqual([preemptor.pod]);
  });

  test('whose room is free are woken a few at a time, and not again at once', () => {
    const { scheduler, preemption, ask, next, plan } = createCluster([
      ['on a', 14, 0, 'a0'],
      ['on b', 14, 0, 'b0'],
    ]);
    for (const name of ['first', 'second']) {
      ask(name, 10);
      const preemptor = next();
      preemption.nominate(plan(preemptor));
    }
    for (const name of ['on a', 'on b']) scheduler.forget(pod(name).ref);
    const woken = () => preemption.takeWakeUps(1).map(({ name }) => name);
    expect([woken(), woken(), woken()]).toEqual([['first'], ['second'], []]);
  });

  const small = pod('small', { memory: '1Gi' });
  test.each([
    ['every pod is bound', () => {}, undefined],
    ['a pod is assumed on one node', ({ scheduler }) => scheduler.filter(small, ['b']), 'urgent'],
    ['a pod is reserved on one node', ({ reserve }) => reserve(small, 'b'), 'urgent'],
  ])('that were dismissed while %s come up again as %j', (_name, prepare, expected) => {
    const cluster = createCluster([
      ['low', 12, 0, 'a0'],
      ['lower', 12, -1, 'b0'],
    ]);
    prepare(cluster);
    cluster.ask('urgent', 10);
    cluster.preemption.dismiss(cluster.next());
    cluster.clock.now += RETRY_MS;
    expect(cluster.next()?.pod.name).toBe(expected);
  });

  test.each([
    [11, []],
    [10, undefined],
  ])('of priority %d, for the room freed for one of 10, need the victims %j', (priority, expected) => {
    const { scheduler, preemption, ask, next, plan } = oneFullGpu();
    ask('urgent', 10);
    const urgent = next();
    preemption.nominate(plan(urgent));
    scheduler.forget(pod('low').ref);
    ask('rival', priority);
    const rival = next();
    expect(victimsOf(rival && plan(rival))).toEqual(expected);
  });
});
