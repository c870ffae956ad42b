import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { reportScores } from '../../src/placement/explain/report.js';
import { formatScores } from '../../src/tools/scores/table.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const gpus = (node, count) => Array.from({ length: count }, (_, index) => gpu(`${node}${index}`));

/** Places pods on the nodes with the highest scores, and returns the GPU of each. */
function place(nodes, pods) {
  const { scheduler, settle } = createScheduler(nodes);
  const names = Object.keys(nodes);
  return pods.map((wants, index) => {
    const view = pod(`p${index}`, wants);
    const scores = scheduler.prioritize(view, names);
    return settle(view, names[scores.indexOf(Math.max(...scores))])[0];
  });
}

describe.each([
  ['one node', { a: gpus('a', 2) }],
  ['two nodes', { a: gpus('a', 1), b: gpus('b', 1) }],
])('four pods on two GPUs in %s', (_name, nodes) => {
  test.each([
    [{ activity: 'batch' }, 2],
    [{ activity: 'interactive' }, 4],
    [{ activity: 'batch', compute: '25%' }, 4],
    [{}, 3],
  ])('with %j, the first GPU gets %d', (wants, count) => {
    const uuids = place(nodes, Array(4).fill({ memory: '3Gi', ...wants }));
    expect(uuids.filter((uuid) => uuid === 'a0')).toHaveLength(count);
  });
});

test('scores show the activity of a GPU that would be contended', () => {
  const { scheduler, settle } = createScheduler({ a: gpus('a', 1) });
  const busy = pod('p', { memory: '3Gi', activity: 'batch' });
  settle(busy, 'a');
  const report = reportScores(scheduler, busy.reading.request);
  expect(report.nodes[0].gpus[0]).toMatchObject({ activity: 0.9, activityWithPod: 1.8, score: 5 });
  expect(formatScores(report)).toContain('90% -> 180%');
});

test('the largest node stays whole while a smaller one has room', () => {
  const uuids = place({ a: gpus('a', 4), b: gpus('b', 2) }, Array(3).fill({ share: 'true' }));
  expect(uuids).toEqual(['b0', 'b1', 'a0']);
});

test('a pod without a GPU is steered to nodes without free GPUs, and away from whole ones', () => {
  const { scheduler, settle } = createScheduler({ whole: gpus('w', 2), used: gpus('u', 2) });
  settle(pod('p', { share: 'true' }), 'used');
  const other = { ...pod('other'), host: { cpu: 4, memory: 0 } };
  expect(scheduler.prioritize(other, ['whole', 'used', 'x', 'y'])).toEqual([7, 9, 10, 10]);
});

test('neither contention nor a whole node refuses a pod whose memory fits', () => {
  const wants = fc.record({ memory: fc.constantFrom('1Gi', '2Gi'), activity: fc.constantFrom('1%', '50%', '100%') });
  fc.assert(
    fc.property(fc.array(fc.tuple(wants, fc.constantFrom('a', 'b')), { maxLength: 6 }), (arrivals) => {
      const { scheduler, settle } = createScheduler({ a: gpus('a', 1), b: gpus('b', 4) });
      arrivals.forEach(([each, node], index) => {
        const view = pod(`p${index}`, each);
        expect(scheduler.filter(view, ['a', 'b']).size).toBe(0);
        expect(scheduler.prioritize(view, ['a', 'b'])).not.toContain(0);
        settle(view, node);
      });
    }),
    { seed: 1, numRuns: 50 },
  );
});
