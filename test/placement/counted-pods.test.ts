import { expect, test } from '@jest/globals';
import { reportScores } from '../../src/placement/explain/report.js';
import { GiB } from '../../src/model/size.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const counted = (name, gpus, library = true) => ({ namespace: 'default', name, gpus, library });

test('a counted pod takes up its whole GPU, and steers others away', () => {
  const { scheduler, settle } = createScheduler({ a: [gpu('A'), gpu('B')] });
  scheduler.cache.gpus.setCounted('a', [counted('old', ['A']), counted('elsewhere', ['unknown'])]);
  expect(reportScores(scheduler).nodes[0].gpus).toMatchObject([
    { declaredBytes: 16 * GiB, tenants: [{ name: 'old', state: 'counted', activity: 0.3 }] },
    { tenants: [] },
  ]);
  expect(settle(pod('new', { memory: '1Gi' }), 'a')).toEqual(['B']);
});

test('a pod that is assigned too counts once on each GPU', () => {
  const { scheduler, settle, tenants } = createScheduler({ a: [gpu('A'), gpu('B')] });
  settle(pod('both', { memory: '1Gi' }), 'a');
  scheduler.cache.gpus.setCounted('a', [counted('both', ['A'])]);
  expect(tenants('a')).toEqual(['both bound']);
  scheduler.cache.gpus.setCounted('a', [counted('both', ['A', 'B'])]);
  expect(tenants('a')).toEqual(['both bound', 'both counted']);
});

test('nobody is put beside a pod without the library, and its leaving wakes those who wait', () => {
  const { scheduler } = createScheduler({ a: [gpu('A')] });
  const waiting = pod('waiting', { memory: '1Gi' });
  scheduler.cache.gpus.setCounted('a', [counted('plain', ['A'], false)]);
  expect([...scheduler.filter(waiting, ['a']).keys()]).toEqual(['a']);
  scheduler.cache.gpus.setCounted('a', [counted('plain', ['A'], false), counted('old', ['A'])]);
  expect(scheduler.pending.takeWakeUps(10)).toEqual([]);
  scheduler.cache.gpus.setCounted('a', [counted('old', ['A'])]);
  expect(scheduler.pending.takeWakeUps(10)).toEqual([waiting.ref]);
});
