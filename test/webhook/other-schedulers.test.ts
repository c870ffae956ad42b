import { expect, test } from '@jest/globals';
import { parseSchedulerNames } from '../../src/model/scheduler-names.js';
import { admit, pod } from './fixtures.js';

const replaceSchedulers = parseSchedulerNames('volcano, *-user-scheduler');

test.each([
  ['volcano', {}, 'gpubaton-scheduler', 0],
  ['course-user-scheduler', {}, 'gpubaton-scheduler', 0],
  ['course-user-scheduler', { schedulerName: undefined }, 'default-scheduler', 0],
  ['volcano-2', {}, 'volcano-2', 1],
])('a sharing pod for %s with %j goes to %s, and stays there', (schedulerName, more, wanted, warnings) => {
  const settings = { replaceSchedulers, ...more };
  const admitted = admit(pod(undefined, { schedulerName }), settings);
  expect([admitted.spec.schedulerName, admitted.warnings.length]).toEqual([wanted, warnings]);
  expect(admit(admitted.pod, settings).pod).toEqual(admitted.pod);
});

test('a pod that does not share keeps a listed scheduler', () => {
  const plain = { metadata: {}, spec: { schedulerName: 'volcano', containers: [{ name: 'main' }] } };
  expect(admit(plain, { replaceSchedulers }).spec.schedulerName).toBe('volcano');
});

test.each(['', 'a,,b', 'hub-*', 'a b'])('%j is not a list of schedulers', (text) => {
  expect(() => parseSchedulerNames(text)).toThrow(/is not a scheduler's name; write/);
});
