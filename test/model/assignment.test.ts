import { expect, test } from '@jest/globals';
import { readAssignment, writeAssignment } from '../../src/model/assignment.js';
import { GiB } from '../../src/model/size.js';

const share = { memory: 80 * GiB, workingSet: 5 * GiB, activity: 0.9, maxThrashRisk: 0 };
const stored = {
  'gpubaton.io/assigned': 'GPU-a,GPU-b',
  'gpubaton.io/assigned-share':
    '{"version":1,"memory":85899345920,"workingSet":5368709120,"activity":0.9,"maxThrashRisk":0}',
};

test('the stored form is fixed, and keeps sizes past 32 bits', () => {
  expect(writeAssignment({ uuids: ['GPU-a', 'GPU-b'], share })).toEqual({
    ...stored,
    'gpubaton.io/assigned-devices': 'GPU-a,GPU-b',
  });
  expect(readAssignment(stored)).toEqual({ uuids: ['GPU-a', 'GPU-b'], share });
});

test('a request edited after the bind changes nothing', () => {
  expect(readAssignment({ ...stored, 'gpubaton.io/memory': '1Gi' }).share).toEqual(share);
});

test('fields from a newer writer are dropped', () => {
  const newer = { ...stored, 'gpubaton.io/assigned-share': '{"version":1,"activity":0.5,"weight":2}' };
  expect(readAssignment(newer).share).toEqual({ activity: 0.5 });
});

test.each(['', '{', '{"version":2,"activity":0.5}', '{"version":1,"memory":-1,"activity":0.5}'])(
  'with the unreadable share %j, a pod counts for its request, or else for the whole GPU',
  (text) => {
    const damaged = { ...stored, 'gpubaton.io/assigned-share': text };
    expect(readAssignment({ ...damaged, 'gpubaton.io/memory': '2Gi' }).share).toEqual({
      memory: 2 * GiB,
      activity: 0.3,
    });
    expect(readAssignment(damaged).share).toEqual({ activity: 0.3 });
  },
);

test('a GPU named twice counts once, and an empty list is no assignment', () => {
  expect(readAssignment({ 'gpubaton.io/assigned': 'GPU-a, GPU-a,' }).uuids).toEqual(['GPU-a']);
  expect(readAssignment({ 'gpubaton.io/assigned': ' ' })).toBeUndefined();
  expect(readAssignment()).toBeUndefined();
});
