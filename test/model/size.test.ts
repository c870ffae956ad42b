import { expect, test } from '@jest/globals';
import { formatSize, GiB, MiB, parseSize } from '../../src/model/size.js';

test.each([
  ['8Gi', 8 * GiB],
  ['8GiB', 8 * GiB],
  ['8gi', 8 * GiB],
  [' 1.5Gi ', 1.5 * GiB],
  ['8 GB', 8e9],
  ['8G', 8e9],
  ['512mb', 512e6],
  ['512mi', 512 * MiB],
  ['8589934592', 8 * GiB],
])('%s is %d bytes', (text, bytes) => {
  expect(parseSize(text)).toBe(bytes);
});

test.each([
  ['512m', 'means thousandths of a byte in Kubernetes; write "512Mi"'],
  ['8192', 'has no unit, so it would mean bytes; write "8192Mi"'],
  ['8', 'has no unit, so it would mean bytes; write "8Gi"'],
  ['-1Gi', 'must be above zero; write a size such as "8Gi"'],
  ['0', 'must be above zero; write a size such as "8Gi"'],
  ['8Ki', 'is less than 1Mi; write a size such as "512Mi" or "8Gi"'],
  ['1,5Gi', 'is not a size; write a number and a unit, such as "8Gi" or "1.5Gi"'],
  ['', 'is not a size; write a number and a unit, such as "8Gi" or "1.5Gi"'],
  ['99999Ti', 'is more memory than any machine has; write a size such as "8Gi"'],
])('%j is refused with its fix', (text, message) => {
  expect(() => parseSize(text)).toThrow(new Error(message));
});

test('sizes are shown in the largest unit that they fill', () => {
  expect([0, 300 * MiB, 12 * GiB, 8e9, 2048 * GiB].map(formatSize)).toEqual(['0', '300Mi', '12Gi', '7.45Gi', '2Ti']);
});
