// GPUs that give less than their published size promises.
import { expect, test } from '@jest/globals';
import { Scorer } from '../../src/placement/scoring/scorer.js';
import { MiB } from '../../src/model/size.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const RESERVED = { reservedBytes: 393 * MiB };
const HALF = { memory: '7300Mi' };

function nodeWith(more, policy) {
  const { scheduler, settle, reserve } = createScheduler({ a: [gpu('g', 15, more)] }, policy);
  return {
    settle: (name, wants) => settle(pod(name, wants), 'a'),
    refusal: (wants) => reserve(pod('late', wants), 'a').refusal,
    risk: (wants) =>
      new Scorer(pod('late', wants).reading.request, scheduler.policy).riskOn(scheduler.cache.gpus.loads('a')[0]),
  };
}

test('tenants that fit only in the total are at risk, unless the daemon is too old to say what is reserved', () => {
  const [current, old] = [nodeWith(RESERVED), nodeWith({})];
  for (const node of [current, old]) node.settle('first', HALF);
  expect(current.risk(HALF)).toBeGreaterThan(0);
  expect(current.risk({ memory: '7067Mi' })).toBe(0);
  expect(old.risk(HALF)).toBe(0);
});

test('where nothing may swap they are refused, with the reason', () => {
  const node = nodeWith(RESERVED, { maxOversubscription: 1 });
  node.settle('first', HALF);
  expect(node.refusal(HALF).reason).toContain('would not fit in the 14967Mi that the driver leaves of 15Gi');
});

test.each([
  [{}, {}],
  [{}, { maxOversubscription: 1, maxThrashRisk: 0 }],
  [{ managedMemory: false }, {}],
])('a lone pod may declare the total, at no risk (%j, %j)', (more, policy) => {
  const node = nodeWith({ ...RESERVED, ...more }, policy);
  const whole = { memory: '15Gi', 'max-thrash-risk': '0%' };
  expect(node.risk(whole)).toBe(0);
  expect(node.settle('whole', whole)).toEqual(['g']);
});

test('a GPU in exclusive mode takes one pod, and the next may wait for it to leave', () => {
  const node = nodeWith({ exclusive: true });
  expect(node.settle('first', { memory: '1Gi' })).toEqual(['g']);
  expect(node.refusal({ memory: '1Gi' })).toEqual({
    reason: "node(s) had no suitable shared GPU (the GPU's compute mode is EXCLUSIVE_PROCESS and it has a tenant)",
    unresolvable: false,
  });
});
