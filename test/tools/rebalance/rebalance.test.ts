import { expect, test } from '@jest/globals';
import { nodeObjectSchema, workloadPodSchema } from '../../../src/tools/rebalance/objects.js';
import { planRebalance } from '../../../src/tools/rebalance/plan.js';
import { writeAssignment } from '../../../src/model/assignment.js';
import { GiB } from '../../../src/model/size.js';
import { createScheduler, gpu, pod, rawPod } from '../../placement/fixtures.js';

const WANTS = { memory: '12Gi', activity: 'batch' };

/** Three batch pods on node a, and `spare` empty GPUs on node b. */
function plan({ kind = 'ReplicaSet', spec = {}, b = {}, spare = 2, budgets = [], limits = {}, usage = [] } = {}) {
  const { scheduler } = createScheduler({ a: [gpu('a0')], b: Array.from({ length: spare }, (_, n) => gpu(`b${n}`)) });
  const pods = ['p0', 'p1', 'p2'].map((name) => {
    const raw = rawPod(name, WANTS, { spec: { nodeName: 'a', ...spec } });
    Object.assign(
      raw.metadata.annotations,
      writeAssignment({ uuids: ['a0'], share: pod(name, WANTS).reading.request }),
    );
    raw.metadata.ownerReferences = kind ? [{ kind, name: 'web', uid: 'web', controller: true }] : [];
    return workloadPodSchema.parse(raw);
  });
  for (const each of pods) scheduler.observe(each);
  scheduler.cache.gpus.setUsage('a', usage);
  const status = { allocatable: { pods: '110', memory: '64Gi' } };
  const hosts = [
    { metadata: { name: 'a' }, status },
    { metadata: { name: 'b' }, status, ...b },
  ].map((raw) => nodeObjectSchema.parse(raw));
  const loads = new Map(['a', 'b'].map((node) => [node, scheduler.cache.gpus.loads(node)]));
  const { moves, stays } = planRebalance({ loads, hosts, pods, budgets }, scheduler.policy, {
    minGain: 0.1,
    maxMoves: 10,
    jobs: false,
    ...limits,
  });
  return [...moves.map(({ pod, to }) => `${pod.name} to ${to.gpus}`), ...new Set(stays.map(({ reason }) => reason))];
}

const BOTH = ['p0 to b0', 'p1 to b1'];
const RANK = { schedulingGroup: { podGroupName: 'job' } };
const NOWHERE = ['no better place'];
const tainted = { spec: { taints: [{ key: 'team', value: 'x', effect: 'NoSchedule' }] } };
const requiring = (term) => ({
  affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [term] } } },
});
const quiet = (name) => ({ uid: `uid-${name}`, activity: 0.02, peakBytes: 12 * GiB, observedSeconds: 1800 });

test.each([
  ['the last pod stays once it is alone', {}, BOTH],
  ['each move sees those before it', { spare: 1 }, ['p0 to b0', ...NOWHERE]],
  ['bare pods', { kind: null }, ['no controller would replace it']],
  ['a DaemonSet', { kind: 'DaemonSet' }, ['it belongs to a DaemonSet']],
  ['a Job', { kind: 'Job' }, ['it belongs to a Job; add --jobs to move it']],
  ['a Job, on request', { kind: 'Job', limits: { jobs: true } }, BOTH],
  ['ranks', { spec: RANK }, ['it is a rank of a distributed job; add --jobs to move it']],
  ['ranks, on request', { spec: RANK, limits: { jobs: true } }, BOTH],
  ['a full plan', { limits: { maxMoves: 1 } }, ['p0 to b0', 'the plan is full; raise --max-moves']],
  ['another namespace', { limits: { namespace: 'other' } }, []],
  [
    'a budget',
    { budgets: [{ namespace: 'default', name: 'web', selector: {}, allowed: 1 }] },
    ['p0 to b0', 'the disruption budget web allows no more'],
  ],
  ['a cordon', { b: { spec: { unschedulable: true } } }, NOWHERE],
  ['a taint', { b: tainted }, NOWHERE],
  ['a tolerated taint', { b: tainted, spec: { tolerations: [{ key: 'team', value: 'x' }] } }, BOTH],
  ['a node selector', { spec: { nodeSelector: { zone: 'x' } } }, NOWHERE],
  [
    'a pinned pod',
    { spec: requiring({ matchFields: [{ key: 'metadata.name', operator: 'In', values: ['a'] }] }) },
    NOWHERE,
  ],
  [
    'affinity that is met',
    { spec: requiring({ matchExpressions: [{ key: 'zone', operator: 'DoesNotExist' }] }) },
    BOTH,
  ],
  ['a host port', { spec: { containers: [{ ports: [{ hostPort: 80 }] }] } }, NOWHERE],
  [
    "a sidecar's host port",
    { spec: { initContainers: [{ restartPolicy: 'Always', ports: [{ hostPort: 80 }] }] } },
    NOWHERE,
  ],
  ['a volume', { spec: { volumes: [{ persistentVolumeClaim: { claimName: 'data' } }] } }, NOWHERE],
  [
    'RAM for one',
    { spec: { containers: [{ resources: { requests: { memory: '40Gi' } } }] } },
    ['p0 to b0', ...NOWHERE],
  ],
  ['pods that were measured to be quiet', { usage: ['p0', 'p1', 'p2'].map(quiet) }, []],
])('%s', (_, options, expected) => {
  expect(plan(options)).toEqual(expected);
});
