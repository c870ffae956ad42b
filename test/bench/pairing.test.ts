import { expect, test } from '@jest/globals';
import { pairingBound } from '../../bench/replay/pairing.js';
import { seededRandom } from '../../src/tools/simulate/random.js';

function cheapest(costs, [first, ...rest] = [...costs.keys()]) {
  if (first === undefined) return 0;
  return Math.min(...rest.map((other, at) => costs[first][other] + cheapest(costs, rest.toSpliced(at, 1))));
}

test('no pairing costs less than the bound', () => {
  const random = seededRandom('pairing');
  for (const count of [2, 4, 6, 6, 8, 8, 8]) {
    const drawn = Array.from({ length: count }, () => Array.from({ length: count }, random));
    const costs = drawn.map((row, a) => row.map((cost, b) => cost + drawn[b][a]));
    expect(pairingBound(costs)).toBeLessThanOrEqual(cheapest(costs) + 1e-9);
  }
});

test('the bound counts that not all can have the cheapest partner', () => {
  const sizes = [1, 2, 3, 4];
  expect(pairingBound(sizes.map((a) => sizes.map((b) => a * b)))).toBeCloseTo(1 * 4 + 2 * 3, 2);
});
