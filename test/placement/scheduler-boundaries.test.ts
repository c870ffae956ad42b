// The exact points at which a pod fits, keeps its share or loses it.
import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { BIND_SETTLE_MS, CHECK_INTERVAL_MS } from '../../src/placement/cache/reservations.js';
import { podSchema } from '../../src/placement/pod.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const NEVER_SWAP = { maxOversubscription: 1 };
const big = (name, more = {}) => pod(name, { memory: '12Gi' }, more);
/** Each node has room for one big pod. */
const twoNodes = () => createScheduler({ a: [gpu('a0')], b: [gpu('b0')] }, NEVER_SWAP);
const namesOf = (pods) => pods.map(({ name }) => name);
const passes = (scheduler, view) => scheduler.filter(view, ['a']).size === 0;

describe('what fits', () => {
  test.each([
    [8 * GiB, true],
    [8 * GiB + 1, false],
  ])('%d bytes beside 16Gi, under a limit of 24Gi: %j', (bytes, fits) => {
    const policy = { maxOversubscription: 1.5, maxThrashRisk: 1 };
    const { scheduler, settle, reserve } = createScheduler({ a: [gpu('a0')] }, policy);
    settle(pod('first', { memory: '16Gi' }), 'a');
    const second = pod('second', { memory: `${bytes}` });
    expect([passes(scheduler, second), !reserve(second, 'a').refusal]).toEqual([fits, fits]);
  });

  test.each([
    ['size', gpu('a1', 24), { memory: '20Gi' }],
    ['model', gpu('a1', 16, { model: 'NVIDIA A10' }), { memory: '1Gi', 'gpu-model': 'A10' }],
  ])('on a node whose GPUs differ in %s, the second is found', (_name, second, wants) => {
    const { scheduler, reserve } = createScheduler({ a: [gpu('a0'), second] });
    expect(passes(scheduler, pod('p', wants))).toBe(true);
    expect(reserve(pod('p', wants), 'a').assignment.uuids).toEqual(['a1']);
  });

  test('a refusal of one request says nothing about the next', () => {
    const { scheduler, tenants } = twoNodes();
    expect(passes(scheduler, pod('huge', { memory: '20Gi' }))).toBe(false);
    expect([passes(scheduler, big('p')), tenants('a')]).toEqual([true, ['p expected']]);
  });

  test.each([
    ['pack', 'a1'],
    ['spread', 'a2'],
  ])('%s takes the GPU %s of three', (strategy, expected) => {
    const { scheduler, reserve } = createScheduler({ a: [gpu('a0'), gpu('a1'), gpu('a2')] }, { strategy });
    for (const [uuid, gib] of Object.entries({ a0: 4, a1: 8, a2: 2 })) {
      scheduler.observe(bound(pod(uuid), 'a', { uuids: [uuid], share: { memory: gib * GiB, activity: 0.3 } }));
    }
    expect(reserve(pod('p', { memory: '1Gi' }), 'a').assignment.uuids).toEqual([expected]);
  });

  test('a node that was removed takes nobody', () => {
    const { scheduler } = twoNodes();
    scheduler.cache.gpus.removeNode('a');
    expect([passes(scheduler, big('p')), scheduler.cache.gpus.nodes()]).toEqual([false, ['b']]);
  });

  test('a bind takes the GPU on which the pod was assumed', () => {
    const { scheduler, reserve } = createScheduler({ a: [gpu('a0'), gpu('a1')] }, NEVER_SWAP);
    for (const name of ['first', 'second']) scheduler.filter(big(name), ['a']);
    scheduler.forget(big('first').ref);
    expect(reserve(big('second'), 'a').assignment.uuids).toEqual(['a1']);
  });
});

describe('a share', () => {
  test.each([
    ['Running', ['p bound']],
    ['Unknown', ['p bound']],
    ['Succeeded', []],
    ['Failed', []],
  ])('of a pod in the phase %s leaves %j', (phase, expected) => {
    const { scheduler, settle, tenants } = twoNodes();
    settle(big('p'), 'a');
    scheduler.observe(big('p', { spec: { nodeName: 'a' }, status: { phase } }));
    expect(tenants('a')).toEqual(expected);
  });

  test('of a bound pod outlasts a repeated prioritize, and a repeated Binding that fails', () => {
    const { scheduler, settle, reserve, tenants } = twoNodes();
    settle(big('p'), 'a');
    expect(scheduler.prioritize(big('p'), ['a', 'b'])).toEqual([0, 0]);
    reserve(big('p'), 'a').settle('failed');
    expect([tenants('a'), tenants('b')]).toEqual([['p bound'], []]);
  });

  test('stays reserved, and is not checked, until the last of two Bindings has failed', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    const [first, second] = [reserve(big('p'), 'a'), reserve(big('p'), 'a')];
    first.settle('failed');
    advance(BIND_SETTLE_MS);
    expect([tenants('a'), scheduler.takeBindChecks(10)]).toEqual([['p reserved'], []]);
    second.settle('failed');
    expect(tenants('a')).toEqual([]);
  });

  test('that moves to another GPU of its node wakes a pod that it kept out', () => {
    const { scheduler, reserve } = createScheduler({ a: [gpu('a0', 24), gpu('a1')] }, NEVER_SWAP);
    const { assignment } = reserve(pod('p', { memory: '20Gi' }), 'a');
    expect(passes(scheduler, pod('refused', { memory: '20Gi' }))).toBe(false);
    scheduler.observe(bound(pod('p'), 'a', { ...assignment, uuids: ['a1'] }));
    expect(namesOf(scheduler.pending.takeWakeUps(10))).toEqual(['refused']);
  });

  test('is not freed by an answer from before a new Binding', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('unknown');
    advance(BIND_SETTLE_MS);
    const [check] = scheduler.takeBindChecks(1);
    reserve(big('p'), 'a');
    check.answer(big('p'));
    expect(tenants('a')).toEqual(['p reserved']);
  });

  test('is not freed by a late answer, once the pod has been seen bound', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    const { assignment, settle } = reserve(big('p'), 'a');
    settle('unknown');
    advance(BIND_SETTLE_MS);
    const [check] = scheduler.takeBindChecks(1);
    scheduler.observe(bound(big('p'), 'a', assignment));
    check.answer(big('p'));
    expect(tenants('a')).toEqual(['p bound']);
  });

  test('is checked once in an interval, the longest overdue first', () => {
    const { scheduler, reserve, advance } = twoNodes();
    const checked = (limit) => namesOf(scheduler.takeBindChecks(limit).map((check) => check.pod));
    const [late, early] = [reserve(big('late'), 'a'), reserve(big('early'), 'b')];
    early.settle('unknown');
    advance(1);
    late.settle('unknown');
    advance(CHECK_INTERVAL_MS - 2);
    expect(checked(10)).toEqual([]);
    advance(2);
    expect([checked(1), checked(10), checked(10)]).toEqual([['early'], ['late'], []]);
  });

  const onB = { uuids: ['b0'], share: { memory: GiB, activity: 0.3 } };
  test.each([
    ['unbound', big('p'), [['p reserved'], []]],
    ['replaced by a namesake', { ...big('p'), ref: { ...big('p').ref, uid: 'another' } }, [[], []]],
    ['failed', big('p', { status: { phase: 'Failed' } }), [[], []]],
    ['bound without GPUs', big('p', { spec: { nodeName: 'b' } }), [[], []]],
    ['bound to other GPUs', bound(big('p'), 'b', onB), [[], ['p reserved']]],
  ])('follows the first check, if that finds the pod %s', (_name, found, expected) => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('unknown');
    advance(CHECK_INTERVAL_MS);
    scheduler.takeBindChecks(1)[0].answer(found);
    expect([tenants('a'), tenants('b')]).toEqual(expected);
  });
});

describe('counted pods', () => {
  const counted = (name, uuid, namespace = 'default') => ({ namespace, name, gpus: [uuid], library: false });

  test.each([
    ['default', 'p', ['p bound']],
    ['default', 'q', ['p bound', 'q counted']],
    ['other', 'p', ['p bound', 'p counted']],
  ])('%s/%s on the GPU of default/p gives %j', (namespace, name, expected) => {
    const { scheduler, settle, tenants } = twoNodes();
    settle(big('p'), 'a');
    scheduler.cache.gpus.setCounted('a', [counted(name, 'a0', namespace)]);
    expect(tenants('a')).toEqual(expected);
  });

  test('when one of two leaves, a refused pod is woken', () => {
    const { scheduler } = createScheduler({ a: [gpu('a0'), gpu('a1')] }, NEVER_SWAP);
    scheduler.cache.gpus.setCounted('a', [counted('stays', 'a0'), counted('leaves', 'a1')]);
    expect(passes(scheduler, big('p'))).toBe(false);
    scheduler.cache.gpus.setCounted('a', [counted('stays', 'a0')]);
    expect(namesOf(scheduler.pending.takeWakeUps(10))).toEqual(['p']);
  });
});

test('only a pod with a valid request that every node refused counts as waiting', () => {
  const { scheduler, settle } = twoNodes();
  settle(big('running'), 'a');
  for (const view of [big('fits on b'), pod('invalid', { memory: 'much' }), big('refused')]) {
    scheduler.filter(view, ['a', 'b']);
  }
  expect(scheduler.pending.countWaiting()).toBe(1);
});

test("the informer's older view of a pod does not replace the one that was filtered", () => {
  const { scheduler } = twoNodes();
  scheduler.filter(big('p'), ['a']);
  scheduler.observe(pod('p', { memory: '1Gi' }));
  expect(scheduler.pending.get('uid-p').reading.request.memory).toBe(12 * GiB);
});

test('each version of a pending pod is dated from when it was first seen', () => {
  const { scheduler, advance } = twoNodes();
  const [first, second] = ['1', '2'].map((version) => ({ ...big('p'), version }));
  for (const view of [first, second, second]) {
    advance(100);
    scheduler.observe(view);
  }
  expect([first, second, big('unknown')].map((view) => scheduler.pending.seenAt(view))).toEqual([
    undefined,
    200,
    undefined,
  ]);
});

test.each([
  [
    { cpu: '2', memory: '1Gi' },
    { cpu: 2, memory: GiB },
  ],
  [
    { cpu: '1', memory: '2Gi' },
    { cpu: 1, memory: 2 * GiB },
  ],
])("a pod that is resized to %j changes its node's total", (resized, expected) => {
  const { scheduler } = twoNodes();
  for (const requests of [{ cpu: '1', memory: '1Gi' }, resized]) {
    scheduler.observe(
      pod('p', { assigned: 'a0' }, { spec: { nodeName: 'a', containers: [{ resources: { requests } }] } }),
    );
  }
  expect(scheduler.cache.nodes.get('a').requested).toEqual(expected);
});

test("a pod's view has its version, its labels and the reason why it is not scheduled", () => {
  const view = podSchema.parse({
    metadata: { resourceVersion: '7', labels: { app: 'a' }, annotations: { 'gpubaton.io/assigned': 'a0' } },
    status: {
      conditions: [
        { type: 'Ready', status: 'False', message: 'not ready' },
        { type: 'PodScheduled', status: 'True', message: 'scheduled' },
        { type: 'PodScheduled', status: 'False', message: 'no room' },
      ],
    },
  });
  expect(view).toMatchObject({ version: '7', priority: 0, labels: { app: 'a' }, unscheduledBecause: 'no room' });
});
