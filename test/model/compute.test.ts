import { expect, test } from '@jest/globals';
import { readAssignment, writeAssignment } from '../../src/model/assignment.js';
import { shareEnv } from '../../src/model/library-env.js';
import { readRequest } from '../../src/model/request.js';

const read = (compute) => readRequest({ 'gpubaton.io/share': 'true', 'gpubaton.io/compute': compute });

test.each([
  ['30', 'write "30%"'],
  ['1', 'write "1%", or "100%"'],
  ['300m', 'write "30%"'],
  ['0%', 'is below 1%'],
  ['150%', 'is not between 0% and 100%'],
])('a cap of %s is refused, with the fix', (text, fix) => {
  expect(read(text).errors).toEqual([expect.stringContaining(fix)]);
});

test('the cap reaches the library in whole percent', () => {
  const variables = ['7%', '0.3', '12.5%'].map((text) => shareEnv(read(text).request).GPUBATON_COMPUTE);
  expect(variables).toEqual(['7', '30', '13']);
});

test('editing the annotation of a bound pod does not lift its cap', () => {
  const bound = writeAssignment({ uuids: ['GPU-a'], share: read('30%').request });
  expect(readAssignment({ ...bound, 'gpubaton.io/compute': '100%' }).share.compute).toBe(0.3);
});
