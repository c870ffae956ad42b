import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readAssignment, writeAssignment } from '../../src/model/assignment.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB, MiB } from '../../src/model/size.js';
import { explainScores } from '../../src/placement/explain/pod-report.js';
import { reportScores } from '../../src/placement/explain/report.js';
import { planEvictions } from '../../src/placement/preemption/victims.js';
import { Scorer } from '../../src/placement/scoring/scorer.js';
import { summarize } from '../../src/tools/scores/summary.js';
import { formatScores } from '../../src/tools/scores/table.js';
import { overviewOf } from '../../src/tools/web/overview.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const LAX = { maxOversubscription: 32, maxThrashRisk: 1 };
const plain = (memory) => ({ memory, swap: 'false' });

/** One 16Gi GPU, with residents named by their place. */
function gpuWith(residents, policy = LAX) {
  const { scheduler, settle } = createScheduler({ a: [gpu('A')] }, policy);
  residents.forEach((wants, index) => settle(pod(`resident-${index}`, wants), 'a'));
  return {
    scheduler,
    refusal: (wants) => scheduler.filter(pod('new', wants), ['a']).get('a'),
    report: (wants = undefined) => reportScores(scheduler, wants && pod('new', wants).reading.request).nodes[0].gpus[0],
    measure(unswappableBytes, peakBytes) {
      const usage = { uid: 'uid-resident-0', activity: 0.3, observedSeconds: 0, peakBytes, unswappableBytes };
      scheduler.cache.gpus.setUsage('a', [usage]);
    },
  };
}

test.each([
  [[], plain('16084Mi'), plain('16085Mi'), 'lower gpubaton.io/memory to 16084Mi'],
  [[plain('8Gi')], plain('7592Mi'), plain('7593Mi'), 'would not fit beside other unswappable memory in 16Gi'],
  [[{ memory: '8Gi' }], plain('7592Mi'), plain('7593Mi'), 'would leave another pod too little of 16Gi'],
  [[{ memory: '16Gi', 'working-set': '8Gi' }], plain('7592Mi'), plain('7593Mi'), 'would leave another pod too little'],
  [[plain('8Gi')], { memory: '7592Mi' }, { memory: '7593Mi' }, 'would not fit beside unswappable memory in 16Gi'],
  [[plain('8Gi')], { memory: '12Gi', 'working-set': '7Gi' }, { share: 'true' }, 'a working set of 16Gi would not fit'],
  [[{ memory: '1Gi' }], plain('1Gi'), { share: 'true', swap: 'false' }, 'needs an empty GPU unless it sets'],
])('beside %j, under any policy, %j fits and %j does not', (residents, fitting, refused, words) => {
  const { refusal } = gpuWith(residents);
  expect(refusal(fitting)).toBeUndefined();
  expect(refusal(refused)).toEqual({ reason: expect.stringContaining(words), unresolvable: residents.length === 0 });
});

test.each([
  [[{ share: 'true', swap: 'false' }]],
  [[plain('8Gi'), { memory: '7592Mi' }]],
  [[plain('8Gi'), plain('7592Mi')]],
])('beside %j there is no room for even a context', (residents) => {
  expect(gpuWith(residents).refusal({ memory: '1Mi' }).reason).toContain('leaves no room for another CUDA context');
});

test('only what is left of the GPU is oversubscribed, in either order', () => {
  const [policy, idle] = [{ ...LAX, maxOversubscription: 2 }, (memory) => ({ memory, 'working-set': '1Gi' })];
  const words = 'would make swappable memory exceed 2 times what unswappable memory leaves of 16Gi';
  const later = gpuWith([plain('10Gi')], policy);
  expect([later.refusal(idle('12Gi')), later.refusal(idle('13Gi')).reason]).toEqual([
    undefined,
    expect.stringContaining(words),
  ]);
  const earlier = gpuWith([idle('12Gi')], policy);
  expect([earlier.refusal(plain('10Gi')), earlier.refusal(plain('11Gi')).reason]).toEqual([
    undefined,
    expect.stringContaining(words),
  ]);
});

test('neighbours take turns on what is left, however idle the pod without swap is', () => {
  const [job, idle] = [
    { memory: '5Gi', activity: 'batch' },
    { ...plain('8Gi'), activity: '1%' },
  ];
  expect(gpuWith([job]).report(job).thrashRiskWithPod).toBe(0);
  expect(gpuWith([idle, job]).report(job).thrashRiskWithPod).toBe(0.9);
  expect(gpuWith([job, job]).report(idle).thrashRiskWithPod).toBe(0.9);
  expect(gpuWith([{ ...job, 'max-thrash-risk': '0%' }, job]).refusal(idle).reason).toContain("another pod's limit");
});

describe('measured unswappable memory', () => {
  test('is set aside at once, and leaves the working set', () => {
    const { measure, refusal, report } = gpuWith([{ memory: '10Gi' }]);
    expect(refusal({ memory: '8Gi' })).toBeUndefined();
    measure(9 * GiB, 10 * GiB);
    expect(refusal({ memory: '8Gi' }).reason).toContain('would not fit beside unswappable memory');
    expect(report({ memory: '5Gi' })).toMatchObject({ unswappableBytes: 9 * GiB, thrashRiskWithPod: 0 });
  });

  test('adds nothing to what a pod without swap declared, and takes nothing from it', () => {
    const { measure, report } = gpuWith([plain('10Gi')]);
    for (const bytes of [GiB, 10 * GiB]) {
      measure(bytes, bytes);
      expect(report().unswappableBytes).toBe(10 * GiB);
    }
  });

  test.each([64, 400])('keeps no pod of a whole GPU away at %i MiB', (mebibytes) => {
    const { measure, refusal } = gpuWith([{ memory: '10Gi' }]);
    measure(mebibytes * MiB, GiB);
    expect(refusal({ share: 'true' })).toBeUndefined();
  });
});

test('the record stays at version 1, and outweighs an edited annotation', () => {
  const record = (wants) => writeAssignment({ uuids: ['A'], share: pod('p', wants).reading.request });
  expect(record(plain('1Gi'))['gpubaton.io/assigned-share']).toBe(
    '{"version":1,"memory":1073741824,"activity":0.3,"swap":false}',
  );
  const swapAfterEdit = (wants, swap) =>
    readAssignment({ ...record(wants), 'gpubaton.io/memory': '1Gi', 'gpubaton.io/swap': swap }).share.swap;
  expect([swapAfterEdit(plain('1Gi'), 'true'), swapAfterEdit({ memory: '1Gi' }, 'false')]).toEqual([false, undefined]);
});

test('preemption picks the victim that holds the room', () => {
  const { scheduler } = gpuWith([{ memory: '4Gi' }, plain('8Gi')]);
  const scorer = new Scorer(pod('new', { memory: '12Gi' }).reading.request, scheduler.policy);
  const rules = { isLeaving: () => false, victimPriority: () => 0, withinBudgets: () => true };
  const { victims } = planEvictions(scorer, ['a'], (node) => scheduler.cache.gpus.loads(node), rules);
  expect(victims.map((victim) => victim.pod.name)).toEqual(['resident-1']);
});

test('scores and the web page show what is set aside, and what would fit', () => {
  const { scheduler } = gpuWith([plain('4Gi'), { memory: '8Gi' }]);
  const report = explainScores(scheduler, { request: pod('new', plain('6Gi')).reading.request });
  expect(formatScores(report)).toMatch(/RISK +UNSWAPPABLE .*\n.*% +4Gi /);
  expect(summarize(report)).toContain('- remove gpubaton.io/swap (fits on a)\n  - set gpubaton.io/memory: "3Gi"');
  expect(overviewOf(report).rows).toMatchObject([
    { unswappableBytes: 4 * GiB, pods: [{ unswappableBytes: 4 * GiB }, { unswappableBytes: undefined }] },
  ]);
});

test('in any order of arrivals, each neighbour of a pod without swap can run alone', () => {
  const arrival = fc.record({ mib: fc.integer({ min: 1, max: 9000 }), swaps: fc.boolean() });
  let mixed = 0;
  fc.assert(
    fc.property(fc.array(arrival, { minLength: 6, maxLength: 12 }), (arrivals) => {
      const { reserve } = createScheduler({ a: [gpu('A', 16, { reservedBytes: 400 * MiB })] }, LAX);
      const placed = arrivals.filter(
        ({ mib, swaps }, index) => !reserve(pod(`p${index}`, { memory: `${mib}Mi`, swap: `${swaps}` }), 'a').refusal,
      );
      const sizes = (swaps) => placed.filter((each) => each.swaps === swaps).map(({ mib }) => mib * MiB);
      if (sizes(false).length === 0) return;
      if (sizes(true).length > 0) mixed++;
      const resident = sizes(false).reduce((sum, bytes) => sum + bytes, placed.length * CONTEXT_MEMORY);
      expect(resident + Math.max(0, ...sizes(true))).toBeLessThanOrEqual(16 * GiB - 400 * MiB);
    }),
    { seed: 3, numRuns: 300 },
  );
  expect(mixed).toBeGreaterThan(100);
});
