import { expect, test } from '@jest/globals';
import { writeAssignment, writeSizes } from '../../src/model/assignment.js';
import { MiB } from '../../src/model/size.js';
import { requestInQuery } from '../../src/placement/explain/hypothetical-pod.js';
import { explainScores } from '../../src/placement/explain/pod-report.js';
import { Preemption } from '../../src/placement/preemption/preemption.js';
import { summarize } from '../../src/tools/scores/summary.js';
import { createScheduler, gpu, pod } from './fixtures.js';

const RESERVED = { reservedBytes: 384 * MiB };
const NEVER_SWAP = { maxOversubscription: 1 };

/** The annotations of the Binding, without their prefix. */
function binding(gpus, wants) {
  const view = pod('p', wants);
  const { assignment } = createScheduler({ a: gpus }).reserve(view, 'a');
  const written = { ...writeAssignment(assignment), ...writeSizes(view.reading.request, assignment.share) };
  return Object.fromEntries(Object.entries(written).map(([key, value]) => [key.split('/')[1], value]));
}

const advice = (scheduler, wants) => summarize(explainScores(scheduler, { request: pod('p', wants).reading.request }));

test.each([
  ['25%', [gpu('g', 24)], 5844],
  ['25%', [gpu('g', 24, RESERVED)], 5748],
  ['100%', [gpu('g', 16, RESERVED)], 15700],
  ['1%', [gpu('g', 16)], 81],
  ['25%', [gpu('large', 80), gpu('small', 24)], 5844],
])('%s of %j is recorded in bytes alone', (memory, gpus, mebibytes) => {
  const written = binding(gpus, { memory, gpus: `${gpus.length}` });
  expect(JSON.parse(written['assigned-share'])).toEqual({ version: 1, memory: mebibytes * MiB, activity: 0.3 });
  expect(written['assigned-memory']).toBe(`${mebibytes * MiB}`);
  expect(written).not.toHaveProperty('assigned-working-set');
});

test('a working set is a share of the GPU too', () => {
  expect(binding([gpu('g', 16)], { memory: '75%', 'working-set': '25%' })).toMatchObject({
    'assigned-share': JSON.stringify({ version: 1, memory: 11988 * MiB, workingSet: 3796 * MiB, activity: 0.3 }),
    'assigned-working-set': `${3796 * MiB}`,
  });
});

test.each([
  ['never swaps', NEVER_SWAP, {}],
  ['has pods without swap', {}, { swap: 'false' }],
  ['has ranks', {}, { group: 'job' }],
  ['has pods that accept no risk', {}, { 'max-thrash-risk': '0%' }],
])('shares that add up to 100%% fill a GPU that %s', (_, policy, more) => {
  const { scheduler, settle } = createScheduler({ a: [gpu('g', 15, RESERVED)] }, policy);
  for (const memory of ['50%', '30%', '20%']) {
    const view = pod(memory, { memory, ...more });
    expect(scheduler.filter(view, ['a']).size).toBe(0);
    settle(view, 'a');
  }
  expect(scheduler.filter(pod('late', { memory: '1%', ...more }), ['a']).size).toBe(1);
});

test('a percentage is weighed against each GPU, so the same tenant leaves room on the large one only', () => {
  const { scheduler, settle } = createScheduler({ a: [gpu('small', 16)], b: [gpu('large', 80)] }, NEVER_SWAP);
  for (const node of ['a', 'b']) settle(pod(node, { memory: '10Gi' }), node);
  expect([...scheduler.filter(pod('p', { memory: '60%' }), ['a', 'b']).keys()]).toEqual(['a']);
});

test('preemption evicts only as much as the percentage needs', () => {
  const preemptionFor = (cache, policy) => new Preemption(cache, policy, () => 0);
  const { scheduler, settle } = createScheduler({ a: [gpu('g')] }, NEVER_SWAP, preemptionFor);
  for (const name of ['w', 'x', 'y', 'z']) settle(pod(name, { memory: '25%' }), 'a');
  const urgent = pod('urgent', { memory: '50%' }, { spec: { priority: 10 } });
  scheduler.observe(urgent);
  scheduler.filter(urgent, ['a']);
  const { preemption } = scheduler;
  expect(preemption.plan(preemption.takePreemptor(), [], new Set()).victims).toHaveLength(2);
});

test('a GPU whose share is smaller than the working set is refused for good', () => {
  const { scheduler } = createScheduler({ a: [gpu('small', 16)], b: [gpu('large', 80)] });
  const refusals = scheduler.filter(pod('p', { memory: '50%', 'working-set': '10Gi' }), ['a', 'b']);
  expect(Object.fromEntries(refusals)).toEqual({
    a: {
      reason: expect.stringContaining('a working set of 10Gi is more than the 7892Mi that 50% gives of 16Gi'),
      unresolvable: true,
    },
  });
});

test('advice keeps to percentages, and lowers the working set with the memory', () => {
  const { scheduler, settle } = createScheduler({ a: [gpu('g')] }, NEVER_SWAP);
  settle(pod('first', { memory: '70%' }), 'a');
  expect(advice(scheduler, { memory: '50%' })).toContain('- set gpubaton.io/memory: "30%" (fits on a)');
  expect(advice(scheduler, { memory: '50%', 'working-set': '40%' })).toContain(
    '- set gpubaton.io/memory: "30%" and set gpubaton.io/working-set: "30%" (fits on a)',
  );
});

test("the web page's query takes a percentage and an exclusion", () => {
  expect(requestInQuery(new URLSearchParams('memory=40%25&gpu-model=!L4'))).toMatchObject({
    memoryFraction: 0.4,
    excludedModels: ['L4'],
  });
});
