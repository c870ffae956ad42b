import { expect, test } from '@jest/globals';
import { blend } from '../../src/placement/measured/blend.js';
import { REPORT_LIFE_MS, UsageReports } from '../../src/placement/measured/reports.js';
import { gpuNodeSchema } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const usage = { uid: 'uid-first', activity: 0.1, peakBytes: 2 * GiB, observedSeconds: 1800 };

test.each([
  [{ observedSeconds: 0 }, 0.9, 12],
  [{ observedSeconds: 900 }, 0.5, 7],
  [{}, 0.1, 2],
  [{ activity: 0 }, 0.02, 2],
  [{ activity: 1, peakBytes: 20 * GiB }, 1, 12],
])('90%% of 12Gi, measured with %j', (change, activity, gib) => {
  expect(blend({ activity: 0.9, workingSet: 12 * GiB }, { ...usage, ...change })).toEqual({
    activity,
    workingSet: gib * GiB,
  });
});

test.each([
  ['lift a refusal for risk', { maxThrashRisk: '10%' }, {}, true],
  ['leave never-swap', { maxOversubscription: 1 }, {}, false],
  ['leave the limit on declared memory', { maxOversubscription: 1.2 }, {}, false],
  ['leave a ceiling of zero', {}, { 'max-thrash-risk': '0%' }, false],
])('measurements %s', (_, policy, wants, fits) => {
  const { scheduler, settle } = createScheduler({ a: [gpu('a0')] }, policy);
  settle(pod('first', { memory: '12Gi' }), 'a');
  const second = pod('second', { memory: '12Gi', ...wants });
  expect(scheduler.filter(second, ['a']).size).toBe(1);
  scheduler.cache.gpus.setUsage('a', [usage]);
  expect(scheduler.pending.takeWakeUps(1)).toHaveLength(fits ? 1 : 0);
  expect(scheduler.filter(second, ['a']).size).toBe(fits ? 0 : 1);
});

test('a report touches only its node, and a renewal touches nothing', () => {
  const gpuCache = createScheduler({ a: [gpu('a0')], b: [gpu('b0')] }).scheduler.cache.gpus;
  const b = gpuCache.loads('b');
  gpuCache.setUsage('a', [usage]);
  const [a, epoch] = [gpuCache.loads('a'), gpuCache.epoch];
  gpuCache.setUsage('a', [{ ...usage }]);
  expect([gpuCache.loads('a') === a, gpuCache.loads('b') === b, gpuCache.epoch]).toEqual([true, true, epoch]);
});

test.each([
  ['on time', new Date(0).toISOString(), 1],
  ['from a clock that is ahead', new Date(1e12).toISOString(), 1],
  ['that is old', new Date(-REPORT_LIFE_MS).toISOString(), 0],
  ['with no readable time', 'soon', 0],
])('a report %s does not outlive its term', (_, reportedAt, atFirst) => {
  let [now, applied] = [0, undefined];
  const reports = new UsageReports(
    (_node, pods) => (applied = pods),
    () => now,
  );
  reports.set('a', { reportedAt, pods: [usage] });
  expect(applied).toHaveLength(atFirst);
  now = REPORT_LIFE_MS;
  reports.expire();
  expect(applied).toEqual([]);
  reports.set('a', { reportedAt, pods: [usage] });
  expect(applied).toEqual([]);
});

test('an unreadable report leaves the GPUs readable', () => {
  const { status } = gpuNodeSchema.parse({
    metadata: { name: 'a' },
    status: { gpus: [gpu('a0')], usage: { pods: 1 } },
  });
  expect(status).toEqual({ gpus: [gpu('a0')] });
});
