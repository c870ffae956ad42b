import { describe, expect, test } from '@jest/globals';
import { ASSUME_MS } from '../../src/placement/cache/scheduler-cache.js';
import { UNOBSERVED_TTL_MS, WAKE_INTERVAL_MS } from '../../src/placement/pending-pods.js';
import { CHECK_INTERVAL_MS, BIND_SETTLE_MS } from '../../src/placement/cache/reservations.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const big = (name, more = {}) => pod(name, { memory: '12Gi' }, more);
/** Each node has room for one big pod. */
const twoNodes = () => createScheduler({ a: [gpu('a0')], b: [gpu('b0')] }, { maxOversubscription: 1 });
const wakeUps = (scheduler, most = 10) => scheduler.pending.takeWakeUps(most).map(({ name }) => name);

describe('assumed pods', () => {
  test.each(['pack', 'spread'])('under %s, a burst that is scored before any bind has none refused', (strategy) => {
    const names = ['a', 'b', 'c', 'd', 'e'];
    const nodes = Object.fromEntries(names.map((name) => [name, [gpu(`${name}0`), gpu(`${name}1`)]]));
    const { scheduler, reserve } = createScheduler(nodes, { strategy });
    const sent = [];
    for (let index = 0; index < 200; index++) {
      const each = pod(`p${index}`, { memory: `${1 + ((index * 7) % 12)}Gi` });
      const refusals = scheduler.filter(each, names);
      const left = names.filter((name) => !refusals.has(name));
      const scores = left.length > 1 ? scheduler.prioritize(each, left) : [0];
      if (left.length > 0) sent.push([each, left[scores.indexOf(Math.max(...scores))]]);
    }
    expect(sent.length).toBeGreaterThan(80);
    expect(sent.reverse().filter(([each, node]) => reserve(each, node).refusal)).toEqual([]);
  });

  test('an assumed pod expires, and that wakes the pod that it kept out', () => {
    const { scheduler, advance, tenants } = twoNodes();
    scheduler.filter(big('p'), ['a']);
    expect(scheduler.filter(big('q'), ['a']).size).toBe(1);
    advance(ASSUME_MS - 1);
    expect(wakeUps(scheduler)).toEqual([]);
    advance(1);
    expect(tenants('a')).toEqual([]);
    expect(wakeUps(scheduler)).toEqual(['q']);
  });

  test('a pod is not kept out by its own assumed share, which follows it to the node that the scheduler chose', () => {
    const { scheduler, reserve, tenants } = twoNodes();
    scheduler.filter(big('p'), ['a']);
    expect(scheduler.filter(big('p'), ['a', 'b']).size).toBe(0);
    reserve(big('p'), 'b');
    expect([tenants('a'), tenants('b')]).toEqual([[], ['p reserved']]);
  });

  test("a bind avoids another pod's assumed share where it can, and overrides it where it cannot", () => {
    const { scheduler, reserve } = createScheduler({ a: [gpu('g0'), gpu('g1')] }, { maxOversubscription: 1 });
    scheduler.filter(big('held'), ['a']);
    expect(reserve(big('p'), 'a').assignment.uuids).toEqual(['g1']);
    expect(reserve(big('q'), 'a').assignment.uuids).toEqual(['g0']);
    expect(reserve(big('held'), 'a').refusal).toBeDefined();
  });

  test('a pod that is deleted between filter and bind leaves nothing, in either order of news', () => {
    const { scheduler, advance, tenants } = twoNodes();
    scheduler.filter(big('p'), ['a']);
    scheduler.forget(big('p').ref);
    expect(tenants('a')).toEqual([]);
    scheduler.filter(big('p'), ['a']);
    advance(UNOBSERVED_TTL_MS);
    expect([tenants('a'), scheduler.pending.get('uid-p')]).toEqual([[], undefined]);
  });
});

describe('reservations', () => {
  const answer = (scheduler, found) => scheduler.takeBindChecks(10).forEach((check) => check.answer(found));

  test('a refused Binding frees its share at once', () => {
    const { reserve, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('failed');
    expect(tenants('a')).toEqual([]);
  });

  test('time alone frees nothing, nor does a stale view of the pod', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('bound');
    scheduler.observe(big('p'));
    advance(100 * BIND_SETTLE_MS);
    expect(tenants('a')).toEqual(['p reserved']);
  });

  test('a Binding of unknown outcome is kept until the pod is seen unbound after it can no longer land', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('unknown');
    advance(CHECK_INTERVAL_MS);
    const [early] = scheduler.takeBindChecks(10);
    advance(BIND_SETTLE_MS);
    early.answer(big('p'));
    expect(tenants('a')).toEqual(['p reserved']);
    answer(scheduler, big('p'));
    expect(tenants('a')).toEqual([]);
  });

  test('meanwhile the pod can only go to the same GPUs, and is woken when it is let go', () => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    reserve(big('p'), 'a').settle('unknown');
    const reason = 'node(s) had to wait for the outcome of a bind to a shared GPU of a';
    expect([...scheduler.filter(big('p'), ['a', 'b'])]).toEqual([['b', { reason, unresolvable: true }]]);
    expect(reserve(big('p'), 'b').refusal.reason).toBe(reason);
    reserve(big('p'), 'a').settle('failed');
    expect(tenants('a')).toEqual(['p reserved']);

    scheduler.filter(big('p'), ['b']);
    advance(BIND_SETTLE_MS);
    answer(scheduler, big('p'));
    expect(wakeUps(scheduler)).toEqual(['p']);
  });

  test.each([
    ['is gone', undefined],
    ['was replaced', { ...big('p'), ref: { ...big('p').ref, uid: 'another' } }],
    ['has finished', big('p', { status: { phase: 'Failed' } })],
  ])('a bound pod that the informer never shows is freed when it %s', (_name, found) => {
    const { scheduler, reserve, advance, tenants } = twoNodes();
    const { assignment, settle } = reserve(big('p'), 'a');
    settle('bound');
    advance(BIND_SETTLE_MS);
    answer(scheduler, bound(big('p'), 'a', assignment));
    expect(tenants('a')).toEqual(['p reserved']);
    advance(CHECK_INTERVAL_MS);
    answer(scheduler, found);
    expect(tenants('a')).toEqual([]);
  });

  test('a late reply to a Binding changes nothing once the informer has spoken', () => {
    const { scheduler, reserve, tenants } = twoNodes();
    const [first, second] = [reserve(big('p'), 'a'), reserve(big('q'), 'b')];
    scheduler.forget(big('p').ref);
    scheduler.observe(bound(big('q'), 'b', second.assignment));
    first.settle('bound');
    second.settle('failed');
    expect([tenants('a'), tenants('b')]).toEqual([[], ['q bound']]);
  });
});

describe('the informer', () => {
  test('an assignment on an unbound pod counts for nothing and does not steer its bind', () => {
    const { scheduler, settle, tenants } = twoNodes();
    const forged = pod('p', { memory: '12Gi', assigned: 'a0' });
    scheduler.observe(forged);
    expect(tenants('a')).toEqual([]);
    expect(settle(forged, 'b')).toEqual(['b0']);
  });

  test('a pod that another scheduler bound is no longer assumed', () => {
    const { scheduler, tenants } = twoNodes();
    scheduler.filter(big('p'), ['a']);
    scheduler.observe(big('p', { spec: { nodeName: 'b' } }));
    expect([tenants('a'), tenants('b')]).toEqual([[], []]);
  });

  test('a running pod keeps its share when its annotations are removed', () => {
    const { scheduler, settle, tenants } = twoNodes();
    settle(big('p'), 'a');
    scheduler.observe(pod('p', {}, { spec: { nodeName: 'a' } }));
    expect(tenants('a')).toEqual(['p bound']);
  });

  test('a GPU that vanishes takes nobody, and returns with its tenants', () => {
    const { scheduler, settle, reserve, tenants } = twoNodes();
    settle(big('p'), 'a');
    scheduler.cache.gpus.setGpus('a', []);
    expect(reserve(pod('q', { memory: '1Gi' }), 'a').refusal.reason).toBe('node(s) had no shared GPU');
    scheduler.cache.gpus.removeNode('a');
    scheduler.cache.gpus.setGpus('a', [gpu('a0')]);
    expect(tenants('a')).toEqual(['p bound']);
  });
});

describe('waking', () => {
  function full() {
    const cluster = twoNodes();
    cluster.settle(big('on-a'), 'a');
    cluster.settle(big('on-b'), 'b');
    return cluster;
  }

  test('only pods that now fit, on a node that they were offered, are woken, and only once', () => {
    const { scheduler, advance } = full();
    scheduler.filter(big('fits'), ['a', 'b']);
    scheduler.filter(big('pinned'), ['b']);
    scheduler.filter(pod('huge', { memory: '20Gi' }), ['a', 'b']);
    expect(wakeUps(scheduler)).toEqual([]);
    scheduler.forget(big('on-a').ref);
    expect(wakeUps(scheduler)).toEqual(['fits']);
    advance(WAKE_INTERVAL_MS);
    expect(wakeUps(scheduler)).toEqual([]);
  });

  test('higher priorities go first, and the rest sleep on if the room is taken', () => {
    const { scheduler, settle } = full();
    scheduler.filter(big('low'), ['a']);
    scheduler.filter(big('high', { spec: { priority: 5 } }), ['a']);
    scheduler.forget(big('on-a').ref);
    expect(wakeUps(scheduler, 1)).toEqual(['high']);
    settle(big('high'), 'a');
    expect(wakeUps(scheduler)).toEqual([]);
  });

  test('a pod is woken at most once in an interval, and the later gain is not lost', () => {
    const { scheduler, advance } = full();
    scheduler.filter(big('p'), ['a', 'b']);
    scheduler.forget(big('on-a').ref);
    expect(wakeUps(scheduler)).toEqual(['p']);
    scheduler.forget(big('on-b').ref);
    expect(wakeUps(scheduler)).toEqual([]);
    advance(WAKE_INTERVAL_MS);
    expect(wakeUps(scheduler)).toEqual(['p']);
  });

  test('after a restart, the pods whose condition quotes a refusal of ours are woken', () => {
    const { scheduler } = twoNodes();
    const stuck = (name, message) =>
      big(name, { status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] } });
    scheduler.observe(stuck('ours', '0/2 nodes are available: 2 node(s) had no shared GPU.'));
    scheduler.observe(stuck('other', '0/2 nodes are available: 2 Insufficient cpu.'));
    scheduler.observe(big('untried'));
    expect(wakeUps(scheduler)).toEqual(['ours']);
  });
});
