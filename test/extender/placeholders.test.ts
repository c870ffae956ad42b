import { expect, test } from '@jest/globals';
import { placeholderName, placeholderOf } from '../../src/extender/placeholders/manifest.js';
import { nodeSchema, pendingPodSchema, REQUIRED } from '../../src/extender/placeholders/objects.js';
import { BACK_OFF_MS, NEXT_KIND_MS, Plan } from '../../src/extender/placeholders/plan.js';
import { Verbs } from '../../src/extender/verbs.js';
import { readPolicy } from '../../src/files/placement-settings.js';
import { GiB } from '../../src/model/size.js';
import { podSchema } from '../../src/placement/pod.js';
import { Scheduler } from '../../src/placement/scheduler.js';

const policy = await readPolicy(undefined);
const TYPE = 'node.kubernetes.io/instance-type';
const [BEFORE, CREATED, AFTER] = ['01', '02', '03'].map((hour) => `2026-01-01T${hour}:00:00Z`);
const REFUSED = '0/1 nodes are available: 1 node(s) had no suitable shared GPU (thrash risk).';

const SMALL = { name: 'small', type: 's', gpus: 1, gib: 16 };
const LARGE = { name: 'large', type: 'l', gpus: 4, gib: 80 };

/** A node's GPUs are each taken by a pod that accepts no neighbour, unless it is `idle`. */
function plan(nodes, pods, { limit = 10, waited = 0, scaleUpFailedAt = new Map() } = {}) {
  const { cache } = new Scheduler({ policy });
  const views = nodes.map(({ name, type, gpus, gib, idle, taken = gpus, healthy = true, taints, created = BEFORE }) => {
    const uuids = Array.from({ length: gpus }, (_, index) => `GPU-${name}-${index}`);
    const memoryBytes = gib * GiB;
    cache.gpus.setGpus(
      name,
      uuids.map((uuid, index) => ({ uuid, index, model: 'Card', memoryBytes, healthy, managedMemory: true })),
    );
    cache.nodes.setAllocatable(name, { cpu: 8, memory: 64 * GiB });
    const assignment = { uuids: uuids.slice(0, taken), share: { activity: 1, maxThrashRisk: 0 } };
    if (!idle) cache.gpus.put({ pod: { namespace: 'n', name, uid: name }, node: name, assignment, state: 'bound' });
    return nodeSchema.parse({
      metadata: { name, creationTimestamp: created, labels: type && { [TYPE]: type } },
      spec: { taints },
      status: { allocatable: { 'gpubaton.io/gpu': String(40 * gpus) } },
    });
  });
  const now = Date.parse(CREATED) + waited;
  const planned = new Plan({ cache, policy, nodes: views, schedulerName: 'ours', now, scaleUpFailedAt }, limit);
  pods.forEach((each) => planned.add(each));
  for (const uid of planned.failedScaleUps) scaleUpFailedAt.set(uid, now);
  return planned.wanted;
}

let made = 0;
function pod({ memory = '12Gi', gpus = '1', limits = {}, message = REFUSED, status, ...spec } = {}) {
  const annotations = { 'gpubaton.io/memory': memory, 'gpubaton.io/gpus': gpus, 'gpubaton.io/max-thrash-risk': '0%' };
  return pendingPodSchema.parse({
    metadata: { namespace: 'team', name: `p${++made}`, uid: `u${made}`, creationTimestamp: CREATED, annotations },
    spec: { schedulerName: 'ours', containers: [{ resources: { limits } }], ...spec },
    status: { conditions: [{ type: 'PodScheduled', status: 'False', message }], ...status },
  });
}

const many = (count, options) => Array.from({ length: count }, () => pod(options));
const kinds = (wanted) => wanted.map(({ labels, slots }) => `${labels[TYPE] ?? 'any'}:${slots}`);
const onNode = { nodeSelectorTerms: [{ matchFields: [{ key: 'metadata.name', operator: 'In', values: ['small'] }] }] };
const WITH_RESOURCE = { 'gpubaton.io/memory': '12Gi' };
const TAINT = { key: 'team', value: 'a', effect: 'NoSchedule' };
const CLAIM = { volumes: [{ persistentVolumeClaim: { claimName: 'home' } }] };

test.each([
  ['the smallest node that suits', [LARGE, SMALL], {}, ['s:40']],
  ['a node with large enough GPUs', [{ ...SMALL, idle: true }, LARGE], { memory: '30Gi' }, ['l:160']],
  ['a node with enough GPUs', [SMALL, LARGE], { gpus: '2' }, ['l:160']],
  ['a node whose taint it tolerates', [{ ...SMALL, taints: [TAINT] }], { tolerations: [TAINT] }, ['s:40']],
  ['a node, if a claim may keep it from the room that there is', [SMALL], CLAIM, ['s:40']],
  ['any GPU node, if its resource hides it', [], { limits: WITH_RESOURCE, message: 'no nodes available' }, ['any:1']],
  [
    'nothing, if its volume claim is missing',
    [SMALL],
    { limits: WITH_RESOURCE, message: '0/1 nodes are available: persistentvolumeclaim "home" not found.' },
    [],
  ],
  ['nothing, if no GPU is large enough', [SMALL, LARGE], { memory: '200Gi' }, []],
  ['nothing, if no node has the RAM', [SMALL], { limits: { memory: '1Ti' } }, []],
  ['nothing, if it does not tolerate the taint', [{ ...SMALL, taints: [TAINT] }], {}, []],
  ['nothing, if it names its node', [SMALL], { affinity: { nodeAffinity: { [REQUIRED]: onNode } } }, []],
  ['nothing, if a node has room', [SMALL, { ...LARGE, idle: true }], CLAIM, []],
  ['nothing, if it is expendable', [SMALL], { priority: -11 }, []],
  ['nothing, if it is preempting', [SMALL], { status: { nominatedNodeName: 'small' } }, []],
  ['nothing, if autoscalers see its lack', [SMALL], { message: '0/1 nodes are available: 1 Insufficient cpu.' }, []],
  [
    'nothing, if its scheduler is unknown',
    [],
    { limits: WITH_RESOURCE, message: 'no nodes available', schedulerName: 'x' },
    [],
  ],
])('a pod asks for %s', (_, nodes, options, expected) => {
  expect(kinds(plan(nodes, [pod(options)]))).toEqual(expected);
});

test('pods share new nodes as they would share real ones, up to the limit', () => {
  expect(plan([SMALL], many(3, { memory: '4Gi' }))).toHaveLength(1);
  expect(plan([SMALL], many(3, { memory: '4Gi', limits: { cpu: '4' } }))).toHaveLength(2);
  expect(plan([LARGE], many(5, { memory: '60Gi' }))).toHaveLength(2);
  expect(plan([SMALL], many(30), { limit: 4 })).toHaveLength(4);
});

test('a kind of node that does not come gives way to the next', () => {
  expect(kinds(plan([SMALL, LARGE], [pod()], { waited: NEXT_KIND_MS }))).toEqual(['l:160']);
});

test('a useless node is excluded by name, but one that came for the pod ends the asking', () => {
  const broken = { ...SMALL, name: 'broken', idle: true, healthy: false };
  const [wanted] = plan([SMALL, broken], [pod()]);
  expect(placeholderOf(wanted, 'uid').spec.affinity.nodeAffinity[REQUIRED].nodeSelectorTerms).toEqual([
    { matchExpressions: [], matchFields: [{ key: 'metadata.name', operator: 'NotIn', values: ['broken'] }] },
  ]);
  expect(plan([SMALL, { ...broken, created: AFTER }], [pod()])).toEqual([]);
});

test('a new node that is full, or not ready yet, changes nothing', () => {
  const waiting = [pod()];
  const next = { ...SMALL, name: 'next', created: AFTER };
  const starting = { ...next, idle: true, taints: [{ key: 'node.kubernetes.io/not-ready', effect: 'NoSchedule' }] };
  const names = [[SMALL], [SMALL, next], [SMALL, starting]].map((nodes) => placeholderName(plan(nodes, waiting)[0]));
  expect(new Set(names).size).toBe(1);
});

test("a placeholder has its pod's constraints, without the resource that no node offers", () => {
  const term = { topologyKey: 'zone', labelSelector: { matchLabels: { app: 'a' } } };
  const limits = { cpu: '1500m', memory: '14Gi', ...WITH_RESOURCE };
  const waiting = pod({ limits, tolerations: [TAINT], affinity: { podAntiAffinity: { [REQUIRED]: [term] } } });
  const { spec } = placeholderOf(plan([SMALL], [waiting])[0], 'uid');
  expect(spec.containers[0].resources.requests).toEqual({
    cpu: '1500m',
    memory: `${14 * GiB}`,
    'gpubaton.io/gpu': '40',
  });
  expect(spec).toMatchObject({ schedulerName: 'ours', nodeSelector: { [TYPE]: 's' }, tolerations: [TAINT] });
  expect(spec.affinity.podAntiAffinity[REQUIRED]).toEqual([{ ...term, namespaces: ['team'] }]);
});

test('the extender neither passes nor binds a placeholder', async () => {
  const placeholder = podSchema.parse(placeholderOf(plan([SMALL], [pod()])[0], 'uid'));
  const backend = { isReady: () => true, findPod: async () => placeholder, bind: async () => undefined };
  const verbs = new Verbs(new Scheduler({ policy }), backend, { info: () => undefined, warn: () => undefined });
  expect(verbs.filter({ pod: placeholder, names: ['new'] }).FailedAndUnresolvableNodes).toHaveProperty('new');
  expect((await verbs.bind({ pod: placeholder.ref, node: 'new' })).Error).toMatch(/never run a gpubaton placeholder/);
});

test('after a node from zero has come in vain and gone, another is asked for only much later', () => {
  const huge = [pod({ memory: '40Gi', limits: { 'gpubaton.io/memory': '40Gi' }, message: 'no nodes available' })];
  const scaleUpFailedAt = new Map();
  expect(kinds(plan([], huge, { scaleUpFailedAt }))).toEqual(['any:1']);
  expect(plan([{ ...SMALL, idle: true, created: AFTER }], huge, { scaleUpFailedAt })).toEqual([]);
  expect(plan([], huge, { scaleUpFailedAt, waited: BACK_OFF_MS - 1 })).toEqual([]);
  expect(kinds(plan([], huge, { scaleUpFailedAt, waited: BACK_OFF_MS }))).toEqual(['any:1']);
});

test.each([
  ['Too many pods', ['l:160']],
  ['Insufficient ephemeral-storage', ['l:160']],
  ['node(s) had untolerated taint', []],
])('a node with GPU room that kube-scheduler refuses for "%s"', (reason, wanted) => {
  const waiting = pod({ limits: WITH_RESOURCE, message: `0/1 nodes are available: 1 ${reason}.` });
  expect(kinds(plan([{ ...LARGE, taken: 1 }], [waiting]))).toEqual(wanted);
});
