import { expect, test } from '@jest/globals';
import { ErrorDeduplicator } from '../../src/system/error-deduplicator.js';

test('an error is reported when it starts, changes or returns', () => {
  const reported = [];
  const fault = new ErrorDeduplicator((cause) => reported.push(cause));
  for (const cause of ['full', 'full', 'gone', 'gone']) fault.note(new Error(cause));
  fault.clear();
  fault.note(new Error('gone'));
  expect(reported).toEqual(['full', 'gone', 'gone']);
});
