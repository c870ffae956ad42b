import { describe, expect, test } from '@jest/globals';
import { scoresForQuery } from '../../src/extender/http/scores-query.js';
import { GiB } from '../../src/model/size.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const container = (cpu, memory = '0', more = {}) => ({ resources: { requests: { cpu, memory } }, ...more });
const whole = (name, cpu, memory) => pod(name, { share: 'true' }, { spec: { containers: [container(cpu, memory)] } });
const plain = (name, nodeName, cpu, more = {}) =>
  pod(name, {}, { spec: { nodeName, containers: [container(cpu)] }, ...more });

/** Nodes a and b have two GPUs each, and d is the one kept whole. The one tenant elsewhere takes 8 cores and 32Gi with its GPU. */
function cluster(hosts, policy = {}) {
  const { scheduler, advance } = createScheduler(
    { a: [gpu('a0'), gpu('a1')], b: [gpu('b0'), gpu('b1')], c: [gpu('c0')], d: [gpu('d0'), gpu('d1'), gpu('d2')] },
    policy,
  );
  for (const [node, [cpu, gibibytes]] of Object.entries(hosts)) {
    scheduler.cache.nodes.setAllocatable(node, { cpu, memory: gibibytes * GiB });
  }
  const annotations = writeAssignment({ uuids: ['c0'], share: { activity: 0.3 } });
  const spec = { nodeName: 'c', containers: [container('8', '32Gi')] };
  scheduler.observe(pod('typical', {}, { metadata: { name: 'typical', annotations }, spec }));
  return { scheduler, advance, scores: (view) => scheduler.prioritize(view, ['a', 'b']) };
}

describe('stranding', () => {
  test.each([
    ['cores', { a: [16, 256], b: [64, 256] }, whole('p', '14', '1Gi'), [7, 10]],
    ['RAM', { a: [64, 64], b: [64, 256] }, whole('p', '1', '56Gi'), [7, 10]],
    ['nothing', { a: [64, 256], b: [64, 256] }, whole('p', '14', '56Gi'), [10, 9]],
    ['a node of unknown size', { b: [64, 256] }, whole('p', '14', '56Gi'), [10, 9]],
  ])('by %s', (_name, hosts, view, expected) => {
    expect(cluster(hosts).scores(view)).toEqual(expected);
  });

  test('a frugal pod goes to the GPU that others could not use', () => {
    expect(cluster({ a: [64, 256], b: [8, 256] }).scores(whole('p', '1', '1Gi'))).toEqual([9, 10]);
  });

  test('filter leaves it to prioritize, which moves the hold', () => {
    const { scheduler, scores } = cluster({ a: [16, 256], b: [64, 256] });
    const view = whole('p', '14');
    expect(scheduler.filter(view, ['a', 'b']).size).toBe(0);
    expect(scheduler.cache.gpus.tenant(view.ref.uid).node).toBe('a');
    expect([scores(view), scheduler.cache.gpus.tenant(view.ref.uid).node]).toEqual([[7, 10], 'b']);
  });

  test('a query for scores weighs it when it has the requests', () => {
    const { scheduler, scores } = cluster({ a: [16, 64], b: [64, 256] });
    const ask = (query) =>
      scoresForQuery(scheduler, new URLSearchParams(query))
        .nodes.slice(0, 2)
        .map(({ score }) => score);
    expect(['share=true', 'cpu=14', 'ram=56Gi'].map(ask)).toEqual([
      [10, 9],
      [7, 10],
      [7, 10],
    ]);
    expect(ask('cpu=9500m&ram=48Gi')).toEqual(scores(whole('p', '9500m', '48Gi')));
    expect(() => ask('cpu=many')).toThrow('is not a number of cores');
    expect(() => ask('rams=1')).toThrow('did you mean ram?');
    expect(() => ask('cpu=1&cpu=2')).toThrow('cpu is given twice');
  });

  test('spread takes no notice', () => {
    const { scores } = cluster({ a: [16, 256], b: [64, 256] }, { strategy: 'spread' });
    expect(scores(whole('p', '14'))).toEqual([7, 6]);
  });

  test('pods without a GPU count once, until they finish or go', () => {
    const { scheduler, scores } = cluster({ a: [64, 256], b: [64, 256] });
    for (const leave of [
      () => scheduler.forget(plain('web', 'a', '48').ref),
      () => scheduler.observe(plain('web', 'a', '48', { status: { phase: 'Succeeded' } })),
    ]) {
      scheduler.observe(plain('web', 'a', '48'));
      scheduler.observe(plain('web', 'a', '48'));
      expect(scores(whole('p', '14'))).toEqual([7, 10]);
      leave();
      expect(scores(whole('p', '14'))).toEqual([10, 9]);
    }
  });

  test('a pod that was scored counts until its hold ends', () => {
    const { scheduler, advance, scores } = cluster({ a: [64, 256], b: [64, 256] });
    const small = pod('first', { memory: '1Gi' }, { spec: { containers: [container('48')] } });
    scheduler.prioritize(small, ['a']);
    expect(scores(whole('p', '14'))).toEqual([7, 10]);
    advance(60_000);
    expect(scores(whole('p', '14'))).toEqual([10, 9]);
  });
});

test.each([
  [{}, 0],
  [{ containers: [container('500m'), container(2)] }, 2.5],
  [{ containers: [{ resources: { limits: { cpu: '3' } } }] }, 3],
  [{ initContainers: [container('4')], containers: [container('1')] }, 4],
  [{ initContainers: [container('1', '0', { restartPolicy: 'Always' }), container('4')], containers: [] }, 5],
  [{ resources: { requests: { cpu: '6' } }, containers: [container('1')], overhead: { cpu: '250m' } }, 6.25],
])('the spec %j requests %d cores', (spec, cores) => {
  expect(pod('p', {}, { spec }).host.cpu).toBe(cores);
});
