import { describe, expect, test } from '@jest/globals';
import { matchesModel } from '../../src/placement/scoring/gpu-model.js';
import { MiB } from '../../src/model/size.js';
import { createScheduler, gpu, pod } from './fixtures.js';

/** What filter says of a node with these GPUs and residents. */
function refusal(wants, { gpus = [gpu('g')], residents = [], policy = {} } = {}) {
  const { scheduler, settle } = createScheduler({ a: gpus }, policy);
  residents.forEach((resident, index) => settle(pod(`resident-${index}`, resident), 'a'));
  return scheduler.filter(pod('new', wants), ['a']).get('a');
}

const unsuitable = (cause, unresolvable) => ({ reason: `node(s) had no suitable shared GPU (${cause})`, unresolvable });
const batch = { memory: '12Gi', activity: 'batch' };
const notebook = { share: 'true', activity: 'interactive' };
const neverSwap = { maxOversubscription: 1 };

describe('limits', () => {
  test.each([
    ['the whole size, alone', { memory: '16Gi', 'max-thrash-risk': '0%' }, { policy: neverSwap }],
    ['a second batch job', batch, { residents: [batch] }],
    ['a fourth whole-GPU notebook', notebook, { residents: Array(3).fill(notebook) }],
    ['a risk equal to the ceiling', { ...batch, 'max-thrash-risk': '90%' }, { residents: [batch] }],
    ['small working sets', { ...batch, 'working-set': '3Gi', 'max-thrash-risk': '0%' }, { residents: [batch] }],
    ['what fits with its context', { memory: '7592Mi' }, { residents: [{ memory: '8Gi' }], policy: neverSwap }],
    ['any of several models', { memory: '1Gi', 'gpu-model': 'a100, t4' }, {}],
  ])('takes %s', (_name, wants, node) => {
    expect(refusal(wants, node)).toBeUndefined();
  });

  test.each([
    [
      { memory: '20Gi' },
      { gpus: [gpu('g'), gpu('h')] },
      unsuitable("20Gi is more than the GPU's 16Gi: lower gpubaton.io/memory to that", true),
    ],
    [
      { memory: '16Gi' },
      { gpus: [gpu('g', 16, { memoryBytes: 16_380 * MiB })] },
      unsuitable("16Gi is more than the GPU's 16380Mi: lower gpubaton.io/memory to that", true),
    ],
    [
      { share: 'true', 'working-set': '20Gi' },
      {},
      unsuitable("20Gi is more than the GPU's 16Gi: lower gpubaton.io/working-set to that", true),
    ],
    [{ memory: '1Gi' }, { gpus: [gpu('g', 16, { healthy: false })] }, unsuitable('the GPU is unhealthy', true)],
    [{ memory: '1Gi', 'gpu-model': 'A10,L4' }, {}, unsuitable('the model is not "A10" or "L4"', true)],
    [
      { memory: '1Gi' },
      { residents: Array(10).fill({ memory: '1Gi' }) },
      unsuitable('the number of tenants would exceed 10', false),
    ],
    [
      { memory: '1Mi' },
      { gpus: [gpu('g', 1)], residents: Array(3).fill({ memory: '1Mi' }) },
      unsuitable('another CUDA context of 300Mi would not fit in 1Gi', false),
    ],
    [
      notebook,
      { residents: Array(4).fill(notebook) },
      unsuitable("16Gi more would make declared memory exceed 4 times the GPU's 16Gi", false),
    ],
    [
      { memory: '8Gi' },
      { residents: [{ memory: '8Gi' }], policy: neverSwap },
      unsuitable('8Gi more and a CUDA context would not fit in 16Gi and the policy forbids swapping', false),
    ],
    [
      { memory: '8Gi', 'working-set': '1Gi' },
      { residents: [batch], gpus: [gpu('g', 16, { managedMemory: false })] },
      unsuitable('8Gi more and a CUDA context would not fit in 16Gi and the GPU cannot swap', false),
    ],
    [batch, { residents: [batch, batch] }, unsuitable("thrash risk would exceed the policy's limit of 95%", false)],
    [
      { ...batch, 'max-thrash-risk': '100%' },
      { residents: [batch, batch] },
      unsuitable("thrash risk would exceed the policy's limit of 95%", false),
    ],
    [
      { ...batch, 'max-thrash-risk': '25%' },
      { residents: [batch] },
      unsuitable("thrash risk would exceed this pod's limit of 25%", false),
    ],
    [
      batch,
      { residents: [{ ...batch, 'max-thrash-risk': '10%' }] },
      unsuitable("thrash risk would exceed another pod's limit of 10%", false),
    ],
    [{ memory: '1Gi' }, { gpus: [] }, { reason: 'node(s) had no shared GPU', unresolvable: true }],
    [{ memory: '1Gi', gpus: '2' }, {}, { reason: 'node(s) had fewer than 2 shared GPUs', unresolvable: true }],
    [
      { memory: '1Gi', gpus: '2' },
      { gpus: [gpu('g'), gpu('h', 16, { healthy: false })] },
      { reason: 'node(s) had fewer than 2 suitable shared GPUs (the GPU is unhealthy)', unresolvable: true },
    ],
    [
      { memory: '512m' },
      {},
      {
        reason: `node(s) could not read the pod's request (gpubaton.io/memory: "512m" means thousandths of a byte in Kubernetes; write "512Mi")`,
        unresolvable: true,
      },
    ],
  ])('refuses %j (%#)', (wants, node, expected) => {
    expect(refusal(wants, node)).toEqual(expected);
  });

  test('nodes with different loads and GPU counts are refused in the same words', () => {
    const { scheduler, settle } = createScheduler({ a: [gpu('a0')], b: [gpu('b0'), gpu('b1')] }, neverSwap);
    settle(pod('p', { memory: '9Gi' }), 'a');
    settle(pod('q', { memory: '10Gi' }), 'b');
    settle(pod('r', { memory: '15Gi' }), 'b');
    const refusals = scheduler.filter(pod('new', batch), ['a', 'b']);
    expect(refusals.size).toBe(2);
    expect(refusals.get('a')).toEqual(refusals.get('b'));
  });
});

describe('scores', () => {
  function scores(strategy, wants) {
    const { scheduler, settle } = createScheduler(
      { empty: [gpu('e')], half: [gpu('h')], full: [gpu('f')] },
      { strategy },
    );
    settle(pod('p', { memory: '8Gi' }), 'half');
    settle(pod('q', { memory: '15Gi' }), 'full');
    return scheduler.prioritize(pod('new', wants), ['empty', 'half', 'full', 'unknown']);
  }

  test('pack prefers the fullest safe GPU, and spread the emptiest', () => {
    expect(scores('pack', { memory: '5Gi' })).toEqual([7, 10, 4, 0]);
    expect(scores('spread', { memory: '5Gi' })).toEqual([9, 6, 4, 0]);
  });

  test.each([
    ['2%', '6%', 'single'],
    ['2%', '50%', 'pair'],
  ])('beside a pair of %s each or a single pod of %s, a pod goes to the %s', (ofPair, ofSingle, winner) => {
    const { scheduler, settle } = createScheduler({ pair: [gpu('p')], single: [gpu('s')] });
    for (const name of ['p', 'q']) settle(pod(name, { memory: '12Gi', activity: ofPair }), 'pair');
    settle(pod('r', { memory: '12Gi', activity: ofSingle }), 'single');
    const [pair, single] = scheduler.prioritize(pod('new', { memory: '12Gi', activity: '8%' }), ['pair', 'single']);
    expect(pair > single ? 'pair' : 'single').toBe(winner);
  });

  test('equal nodes have one winner, whatever their order', () => {
    const { scheduler } = createScheduler({ a: [gpu('a0')], b: [gpu('b0')] });
    expect(scheduler.prioritize(pod('new', batch), ['a', 'b'])).toEqual([10, 9]);
    expect(scheduler.prioritize(pod('new', batch), ['b', 'a'])).toEqual([9, 10]);
  });

  test('a pod gets the safest GPUs of its node, each once', () => {
    const { settle } = createScheduler({ a: [gpu('g0'), gpu('g1'), gpu('g2')] });
    expect(settle(pod('p', batch), 'a')).toEqual(['g0']);
    expect(settle(pod('q', { ...batch, gpus: '2' }), 'a')).toEqual(['g1', 'g2']);
  });
});

test.each([
  ['T4', 'Tesla T4', true],
  ['nvidia-tesla-t4', 'Tesla T4', true],
  ['a100', 'NVIDIA A100-SXM4-80GB', true],
  ['A100 80 GB', 'NVIDIA A100-SXM4-80GB', true],
  ['rtx4090', 'NVIDIA GeForce RTX 4090', true],
  ['A100-40GB', 'NVIDIA A100-SXM4-80GB', false],
  ['A10', 'NVIDIA A100-SXM4-80GB', false],
  ['A10', 'NVIDIA A10G', false],
  ['L4', 'NVIDIA L40S', false],
  ['tesla', 'NVIDIA L4', false],
  ['*', 'NVIDIA L4', false],
])('the model %j against %j is %j', (typed, model, matches) => {
  expect(matchesModel(typed, model)).toBe(matches);
});
