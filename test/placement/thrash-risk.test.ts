import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB, MiB } from '../../src/model/size.js';
import { thrashRisk } from '../../src/placement/scoring/thrash-risk.js';

const SIZE = 16 * GiB;
const tenant = (gibibytes, activity) => ({ workingSet: gibibytes * GiB, activity });

/** The definition, word for word: for each tenant, every combination of the others. */
function bruteForce(demands, size) {
  const room = size - demands.length * CONTEXT_MEMORY;
  let weighted = 0;
  demands.forEach((asker, index) => {
    const others = demands.toSpliced(index, 1);
    for (let mask = 1; mask < 2 ** others.length; mask++) {
      let [chance, bytes] = [1, asker.workingSet];
      others.forEach((other, bit) => {
        const active = mask & (1 << bit);
        chance *= active ? other.activity : 1 - other.activity;
        bytes += active ? other.workingSet : 0;
      });
      if (bytes > room) weighted += asker.activity * chance;
    }
  });
  return weighted / demands.reduce((sum, { activity }) => sum + activity, 0);
}

const demands = (minLength, maxLength) =>
  fc.array(
    fc.record({
      workingSet: fc.oneof(fc.integer({ min: 1, max: 2048 }), fc.integer({ min: 1, max: 16_384 })).map((n) => n * MiB),
      activity: fc.integer({ min: 1, max: 100 }).map((percent) => percent / 100),
    }),
    { minLength, maxLength, size: 'max' },
  );

test.each([
  ['nobody', [], 0],
  ['one tenant of the whole GPU', [tenant(16, 1)], 0],
  ['tenants that all fit', [tenant(7, 1), tenant(7, 1)], 0],
  ['halves, which leave no room for contexts', [tenant(8, 0.3), tenant(8, 0.3)], 0.3],
  ['two batch jobs', [tenant(12, 0.9), tenant(12, 0.9)], 0.9],
  ['three batch jobs', [tenant(12, 0.9), tenant(12, 0.9), tenant(12, 0.9)], 0.99],
  ['two notebooks of the whole GPU', [tenant(16, 0.1), tenant(16, 0.1)], 0.1],
  ['a notebook beside a batch job', [tenant(10, 0.1), tenant(12, 0.9)], 0.18],
  ['contexts that fill the GPU', Array(55).fill(tenant(0.001, 0.1)), 1],
])('%s', (_name, tenants, risk) => {
  expect(thrashRisk(tenants, SIZE)).toBe(risk);
});

test('the context of an idle tenant stays resident', () => {
  const pair = Array(2).fill({ workingSet: SIZE / 2 - CONTEXT_MEMORY, activity: 1 });
  expect(thrashRisk(pair, SIZE)).toBe(0);
  expect(thrashRisk([...pair, { workingSet: MiB, activity: 0.01 }], SIZE)).toBe(1);
});

test('agrees with brute force up to 12 tenants', () => {
  fc.assert(
    fc.property(demands(1, 12), (tenants) => {
      expect(thrashRisk(tenants, SIZE)).toBeCloseTo(bruteForce(tenants, SIZE), 10);
    }),
    { seed: 1, numRuns: 150 },
  );
});

test('with more tenants it is never too low, and too high by no more than a slightly smaller GPU explains', () => {
  fc.assert(
    fc.property(demands(13, 13), (tenants) => {
      const risk = thrashRisk(tenants, SIZE);
      expect(risk).toBeGreaterThanOrEqual(bruteForce(tenants, SIZE) - 1e-9);
      expect(risk).toBeLessThanOrEqual(bruteForce(tenants, SIZE - (13 * SIZE) / 4096) + 1e-9);
    }),
    { seed: 2, numRuns: 8 },
  );
});

test('256 equal tenants give the binomial tail', () => {
  const [count, activity, fitting] = [256, 0.25, 64];
  let [chance, atMost] = [(1 - activity) ** (count - 1), 0];
  for (let others = 0; others < fitting; others++) {
    atMost += chance;
    chance *= ((count - 1 - others) / (others + 1)) * (activity / (1 - activity));
  }
  const size = fitting * GiB + count * CONTEXT_MEMORY;
  expect(thrashRisk(Array(count).fill(tenant(1, activity)), size)).toBeCloseTo(1 - atMost, 9);
});
