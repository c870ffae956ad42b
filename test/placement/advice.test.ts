import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { explainScores } from '../../src/placement/explain/pod-report.js';
import { summarize } from '../../src/tools/scores/summary.js';
import { readRequest } from '../../src/model/request.js';
import { bound, createScheduler, gpu, pod, rawPod } from './fixtures.js';

/** Residents are put on GPUs without a say of the policy. */
function cluster(nodes, residents = [], policy = {}) {
  const { scheduler } = createScheduler(nodes, policy);
  for (const { name, node, uuid, wants } of residents) {
    const view = pod(name, wants);
    scheduler.observe(bound(view, node, { uuids: [uuid], share: view.reading.request }));
  }
  return scheduler;
}

const explain = (scheduler, wants, more = {}) =>
  explainScores(scheduler, { request: pod('new', wants).reading.request, ...more });
const words = (...args) =>
  summarize(explain(...args))
    .trimEnd()
    .split('\n')
    .slice(1);
const onA = (name, wants) => ({ name, node: 'a', uuid: 'GPU-a', wants });

test('a full GPU gets the mildest change of each kind', () => {
  const scheduler = cluster({ a: [gpu('GPU-a')] }, [onA('big', { memory: '16Gi' }), onA('small', { memory: '2Gi' })], {
    maxOversubscription: 1.5,
  });
  expect(words(scheduler, { memory: '12Gi' })).toEqual([
    'Any one of these would make room:',
    '  - set gpubaton.io/memory: "6Gi" (fits on a)',
    '  - wait for default/big to end (fits on a)',
    "  - raise the policy's maxOversubscription to 2 (fits on a)",
  ]);
});

test.each([
  [
    { a: [gpu('GPU-a')] },
    { memory: '20Gi', gpus: '2' },
    'set gpubaton.io/gpus: "1" and set gpubaton.io/memory: "16Gi"',
  ],
  [{ a: [gpu('GPU-a')] }, { memory: '1Gi', 'gpu-model': 'H100' }, 'remove gpubaton.io/gpu-model'],
  [{ a: [gpu('GPU-a', 16, { healthy: false })] }, { memory: '1Gi' }, 'fix the unhealthy GPUs'],
  [
    { a: [gpu('GPU-a', 16, { healthy: false, problem: 'released for maintenance: asked' })] },
    { memory: '1Gi' },
    'wait for the maintenance of the released GPUs to end',
  ],
])('what no leaving helps is fixed otherwise (%#)', (nodes, wants, change) => {
  expect(words(cluster(nodes), wants)).toEqual(['Any one of these would make room:', `  - ${change} (fits on a)`]);
});

test('a node that kube-scheduler would not offer is not counted on', () => {
  const filterFailures = new Map([['b', 'the node is cordoned']]);
  expect(words(cluster({ a: [gpu('GPU-a')], b: [gpu('GPU-b', 24)] }), { memory: '20Gi' }, { filterFailures })).toEqual([
    'There is room on b, but the node is cordoned.',
    'Any one of these would make room:',
    '  - set gpubaton.io/memory: "16Gi" (fits on a)',
  ]);
  expect(words(cluster({}), { memory: '1Gi' })).toEqual(['No change to the pod or the policy would help; add a GPU.']);
});

test('every suggestion, typed as it is given, passes filter on just the nodes that it names', () => {
  const size = (most) => fc.integer({ min: 1, max: most }).map((count) => `${count}Gi`);
  const wants = (most) =>
    fc
      .record(
        {
          share: fc.constant('true'),
          memory: size(most),
          'working-set': size(most),
          activity: fc.constantFrom('batch', '50%', 'interactive'),
          'max-thrash-risk': fc.constantFrom('0%', '20%', '70%'),
          gpus: fc.constantFrom('1', '2', '3'),
          'gpu-model': fc.constantFrom('T4', 'L4'),
        },
        { requiredKeys: ['share'] },
      )
      .filter((each) => readRequest(rawPod('p', each).metadata.annotations).kind === 'request');
  const nodes = { a: [gpu('GPU-a0'), gpu('GPU-a1')], b: [gpu('GPU-b0', 24, { model: 'NVIDIA L4' })] };
  const places = fc.array(fc.tuple(fc.constantFrom('GPU-a0', 'GPU-a1', 'GPU-b0'), wants(16)), {
    minLength: 3,
    maxLength: 9,
  });
  const policies = fc.record({
    maxOversubscription: fc.constantFrom(1, 1.5, 4),
    maxThrashRisk: fc.constantFrom(0, 0.3, 0.95),
    maxTenantsPerGpu: fc.constantFrom(2, 10),
  });
  const kinds = new Set();
  fc.assert(
    fc.property(places, wants(30), policies, (placed, wanted, policy) => {
      const residents = placed.map(([uuid, wants], index) => ({ name: `r${index}`, node: uuid[4], uuid, wants }));
      for (const { kind, set, pods = [], nodes: named } of explain(cluster(nodes, residents, policy), wanted).advice ??
        []) {
        kinds.add(kind);
        const changes = kind === 'pod' ? Object.entries(set).map(([key, value]) => [key.split('/')[1], value]) : [];
        const typed = Object.entries({ ...wanted, ...Object.fromEntries(changes) }).filter(
          ([, value]) => value !== null,
        );
        const staying = residents.filter(({ name }) => !pods.includes(`default/${name}`));
        const after = cluster(nodes, staying, kind === 'policy' ? { ...policy, ...set } : policy);
        const refusals = after.filter(pod('new', Object.fromEntries(typed)), ['a', 'b']);
        expect(['a', 'b'].filter((node) => !refusals.has(node))).toEqual(named);
      }
    }),
    { numRuns: 300 },
  );
  expect([...kinds].sort()).toEqual(['leave', 'pod', 'policy']);
});
