// A pod's lifecycle on a real kube-apiserver and kube-scheduler, with the configuration in deploy/.
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { readRequest } from '../../src/model/request.js';
import { waitFor } from '../support/processes.js';
import { startControlPlane } from './harness/control-plane.js';
import { brokenLimits, tenantOf } from './scheduling/audit.js';
import { installGpuNodes, projectFile, startDaemon, startExtender, startWebhook } from './scheduling/components.js';
import { examplePods, GPU_NODES, gpusOf, L4, Objects, PATIENCE, podOf, refusalOf, T4 } from './scheduling/objects.js';

let cluster, objects, extender, started;

/** No two of these may share a T4. */
const loner = (name, request = {}, spec = {}) =>
  podOf(name, { memory: '12Gi', 'max-thrash-risk': '0%', ...request }, spec);

const placeOf = (pod) => [pod.spec.nodeName, ...gpusOf(pod)];

async function webhookIsCalled() {
  const probe = () => objects.create(loner('probe'), '?dryRun=All');
  await waitFor(async () => (await probe()).spec.schedulerName === 'gpubaton-scheduler', PATIENCE);
}

/** Tests reuse names, so the extender must have seen one test's nodes come and go before the next goes on. */
function extenderSees(...names) {
  return waitFor(async () => {
    const { nodes } = await (await fetch(`${extender}/scores?memory=1Gi`)).json();
    expect(nodes.flatMap(({ name, gpus }) => (gpus.length > 0 ? name : [])).sort()).toEqual(names);
    return true;
  }, PATIENCE);
}

async function addNodes(nodes, options = {}) {
  for (const [name, gpus] of Object.entries(nodes)) await objects.addNode(name, gpus, options);
  await extenderSees(...Object.keys(nodes));
}

beforeAll(async () => {
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  await installGpuNodes(cluster);
  [extender] = await Promise.all([startExtender(cluster), startWebhook(cluster), cluster.startScheduler()]);
  await webhookIsCalled();
  started = true;
});

afterEach(async () => {
  // jest runs this even after a failed set-up.
  if (!started) return;
  await objects.clear();
  await extenderSees();
});

describe('an annotated pod', () => {
  test('is mutated, and bound with its GPU: the examples', async () => {
    await addNodes({ a: [T4], b: [L4] });
    const pods = [];
    for (const pod of ['training', 'inference', 'notebook'].flatMap(examplePods)) pods.push(await objects.place(pod));
    expect(Object.fromEntries(pods.map((pod) => [pod.metadata.name, placeOf(pod)]))).toEqual({
      'training-0': ['a', 'GPU-a-0'],
      'training-1': ['a', 'GPU-a-0'],
      'inference-0': ['b', 'GPU-b-0'],
      'inference-1': ['b', 'GPU-b-0'],
      notebook: ['b', 'GPU-b-0'],
    });

    const { spec } = pods[2];
    const [server, proxy] = spec.containers;
    const env = Object.fromEntries(server.env.map(({ name, value, valueFrom }) => [name, value ?? valueFrom]));
    expect(spec.schedulerName).toBe('gpubaton-scheduler');
    expect(env).toMatchObject({
      LD_PRELOAD: expect.stringContaining('/opt/gpubaton/lib/libgpubaton.so'),
      GPUBATON_MEMORY: String(8 * 2 ** 30),
      NVIDIA_VISIBLE_DEVICES: { fieldRef: { fieldPath: "metadata.annotations['gpubaton.io/assigned']" } },
    });
    expect(server.resources).toEqual({
      requests: { cpu: '500m', memory: '10Gi', 'gpubaton.io/gpu': '1' },
      limits: { memory: '12Gi', 'gpubaton.io/gpu': '1' },
    });
    expect([proxy.env, proxy.resources]).toEqual([undefined, {}]);
  });

  test('without swap has all its memory set aside, and needs no RAM for it', async () => {
    await addNodes({ a: [T4] }, { memory: '14Gi' });
    const [main] = (await objects.place(examplePods('no-swap/ranks')[0])).spec.containers;
    expect(main.env).toContainEqual({ name: 'GPUBATON_SWAP', value: '0' });
    expect(main.resources.requests.memory).toBe('4Gi');

    await objects.create(podOf('neighbour', { memory: '8Gi' }));
    expect(await objects.refused('neighbour')).toContain(
      'a working set of 8Gi would not fit beside unswappable memory',
    );
    await objects.remove('ranks');
    expect(placeOf(await objects.bound('neighbour'))).toEqual(['a', 'GPU-a-0']);
  });

  test('gets several GPUs of one node', async () => {
    await addNodes({ a: [T4], b: [T4, T4] });
    expect(placeOf(await objects.place(loner('pair', { gpus: '2' })))).toEqual(['b', 'GPU-b-0', 'GPU-b-1']);
  });

  test('stays Guaranteed', async () => {
    await addNodes({ a: [T4] });
    const containers = [
      { name: 'main', image: 'example.com/app:1', resources: { limits: { cpu: '1', memory: '1Gi' } } },
    ];
    const { spec, status } = await objects.place(loner('guaranteed', {}, { containers }));
    expect([status.qosClass, spec.containers[0].resources.limits.memory]).toEqual(['Guaranteed', '13Gi']);
  });

  test('has its pod-level resources raised', async () => {
    await addNodes({ a: [T4] });
    const resources = { requests: { memory: '1Gi' }, limits: { memory: '2Gi' } };
    const pod = await objects.place(loner('pod-level', {}, { resources }));
    expect(pod.spec.resources).toEqual({ requests: { memory: '13Gi' }, limits: { memory: '14Gi' } });
    expect(placeOf(pod)).toEqual(['a', 'GPU-a-0']);
  });

  test('waits for a node with RAM to swap into', async () => {
    await addNodes({ a: [T4] }, { memory: '8Gi' });
    await objects.create(loner('swapper'));
    expect(await objects.refused('swapper', 'memory')).toMatch(/^0\/1 nodes are available: 1 Insufficient memory\./);
  });

  test('cannot choose its own GPU', async () => {
    await addNodes({ a: [T4, T4] });
    await objects.place(loner('first'));
    const forged = { assigned: 'GPU-a-0', 'assigned-share': '{"version":1,"memory":1,"activity":0.01}' };
    const pod = await objects.place(loner('forger', forged));
    expect(placeOf(pod)).toEqual(['a', 'GPU-a-1']);
    expect(JSON.parse(pod.metadata.annotations['gpubaton.io/assigned-share']).memory).toBe(12 * 2 ** 30);
  });

  test('with a nodeName goes to that node, and within its limits', async () => {
    await addNodes({ a: [T4], b: [T4] });
    expect(placeOf(await objects.place(loner('first', {}, { nodeName: 'b' })))).toEqual(['b', 'GPU-b-0']);
    await objects.create(loner('second', {}, { nodeName: 'b' }));
    await objects.refused('second');
  });

  test('with a bad value is refused with the fix', async () => {
    const slip = podOf('slip', { memory: '512m' });
    const [fix] = readRequest(slip.metadata.annotations).errors;
    await expect(objects.create(slip)).rejects.toThrow(`denied the request: ${fix}`);
  });

  test("is placed on the GPU that a node's daemon published", async () => {
    const node = await objects.addNode('a', [], { shares: 10 });
    await objects.create(loner('early'));
    await objects.refused('early', 'had no shared GPU');

    await startDaemon(cluster, 'a');
    const pod = await objects.bound('early');
    const { metadata, status } = await cluster.client.request('GET', `${GPU_NODES}/a`);
    await cluster.machine.stop('daemon', 'SIGTERM');
    expect(status.gpus).toMatchObject([{ model: 'Tesla T4', memoryBytes: 16 * 2 ** 30, healthy: true }]);
    expect(metadata.ownerReferences).toMatchObject([{ kind: 'Node', uid: node.metadata.uid }]);
    expect(placeOf(pod)).toEqual(['a', status.gpus[0].uuid]);
  });
});

describe('a pod that fits nowhere', () => {
  test('has a readable reason, with nodes counted', async () => {
    await addNodes({ a: [T4], b: [T4], c: [L4] });
    await objects.create(podOf('big', { memory: '20Gi', 'gpu-model': 'T4' }));
    const reason = await objects.refused('big', '2 node(s) had no suitable');
    expect(reason).toContain(
      '0/3 nodes are available: 1 node(s) had no suitable shared GPU (the model is not "T4"), ' +
        "2 node(s) had no suitable shared GPU (20Gi is more than the GPU's 16Gi: lower gpubaton.io/memory to that).",
    );
    await waitFor(async () => (await cluster.kubectl('describe', 'pod', 'big')).includes(reason), PATIENCE);
  });

  test.each([
    ['is deleted', () => objects.remove('holder')],
    ['finishes', () => objects.finish('holder')],
  ])('is placed once another %s', async (_, freeRoom) => {
    await addNodes({ a: [T4] });
    await objects.place(loner('holder'));
    await objects.create(podOf('waiter', { memory: '12Gi' }));
    expect(await objects.refused('waiter')).toContain(
      "0/1 nodes are available: 1 node(s) had no suitable shared GPU (thrash risk would exceed another pod's limit of 0%).",
    );
    await freeRoom();
    expect(placeOf(await objects.bound('waiter'))).toEqual(['a', 'GPU-a-0']);
  });
});

test('a burst of 200 overbooks nothing, and leaves no pod waiting that would fit', async () => {
  const nodes = { a: [T4, T4, T4, T4], b: [T4, T4, T4, T4], c: [L4, L4, L4, L4], d: [T4, L4] };
  const kinds = [
    { memory: '1Gi' },
    { memory: '2Gi', activity: '10%' },
    { memory: '12Gi', activity: '90%' },
    { memory: '14Gi', 'working-set': '2Gi', activity: '10%' },
    { memory: '8Gi', 'working-set': '6Gi', 'max-thrash-risk': '25%' },
    { memory: '20Gi', activity: '50%' },
    { memory: '4Gi', gpus: '2' },
    { memory: '6Gi', activity: '90%', 'gpu-model': 'T4' },
  ];
  await addNodes(nodes);
  await Promise.all(Array.from({ length: 200 }, (_, n) => objects.create(podOf(`pod-${n}`, kinds[n % kinds.length]))));

  const gpusWith = (pods) =>
    Object.entries(nodes).flatMap(([node, gpus]) =>
      gpus.map((gpu, index) => {
        const here = pods.filter((pod) => pod.spec.nodeName === node && gpusOf(pod).includes(`GPU-${node}-${index}`));
        return { ...gpu, node, tenants: here.map(tenantOf) };
      }),
    );
  const wouldFit = (tenant, gpus) => {
    const open = gpus.filter((gpu) => brokenLimits([...gpu.tenants, tenant], gpu).length === 0);
    return Object.keys(nodes).some((node) => open.filter((gpu) => gpu.node === node).length >= tenant.gpus);
  };
  const pods = await waitFor(async () => {
    const pods = await objects.pods();
    const gpus = gpusWith(pods);
    const settled = (pod) => pod.spec.nodeName || (refusalOf(pod) && !wouldFit(tenantOf(pod), gpus));
    return pods.every(settled) && pods;
  }, PATIENCE);

  const gpus = gpusWith(pods);
  const bound = pods.filter((pod) => pod.spec.nodeName);
  expect(pods).toHaveLength(200);
  expect(gpus.flatMap((gpu) => brokenLimits(gpu.tenants, gpu))).toEqual([]);
  // Every bound pod was counted, on as many GPUs of its own node as it asked for.
  expect(bound.filter((pod) => gpusOf(pod).length !== tenantOf(pod).gpus)).toEqual([]);
  expect(gpus.flatMap(({ tenants }) => tenants)).toHaveLength(bound.flatMap(gpusOf).length);
  expect(bound.length).toBeLessThan(pods.length);
});

describe('outages', () => {
  test('a killed extender loses neither the shares in use nor the pods that wait', async () => {
    await addNodes({ a: [T4, T4] });
    const scores = async () => (await fetch(`${extender}/scores?memory=8Gi`)).json();
    const first = await objects.place(loner('first'));
    const second = await objects.place(loner('second'));
    await objects.create(loner('waiter'));
    await objects.refused('waiter');
    // kube-scheduler may filter an earlier test's pod after its deletion, and that pod stays assumed for a while.
    await waitFor(async () => !JSON.stringify(await scores()).includes('"expected"'), PATIENCE);
    const before = await scores();
    await cluster.machine.restart('extender');
    expect(await scores()).toEqual(before);

    await cluster.machine.stop('extender');
    await objects.remove('second');
    await cluster.machine.start('extender');
    expect(gpusOf(await objects.bound('waiter'))).toEqual(gpusOf(second));

    await objects.create(loner('latecomer'));
    await objects.refused('latecomer');
    await objects.remove('first');
    expect(gpusOf(await objects.bound('latecomer'))).toEqual(gpusOf(first));
  });

  test('plain pods schedule while webhook and extender are down, and annotated ones never slip through', async () => {
    await addNodes({ a: [T4] });
    await cluster.machine.stop('extender');
    try {
      await objects.create(loner('admitted'));
      await cluster.machine.stop('webhook');
      await expect(objects.create(loner('late'))).rejects.toThrow(/^Internal error occurred: failed calling webhook/);

      const bare = { ...podOf('bare'), metadata: { name: 'bare' } };
      const optedOut = podOf('opted-out', { share: 'false', memory: '1Gi' });
      for (const pod of [bare, optedOut, podOf('by-ours', {}, { schedulerName: 'gpubaton-scheduler' })]) {
        const placed = await objects.place(pod);
        expect([...placeOf(placed), placed.spec.containers[0].env]).toEqual(['a', undefined]);
      }
      expect((await objects.get('admitted')).spec.nodeName).toBeUndefined();
    } finally {
      await Promise.all([cluster.machine.start('extender'), cluster.machine.start('webhook')]);
      await webhookIsCalled();
    }
    expect(placeOf(await objects.bound('admitted'))).toEqual(['a', 'GPU-a-0']);
  });

  test('the extender follows the cluster across a restart of the API server', async () => {
    await addNodes({ a: [T4] });
    await objects.place(loner('holder'));
    await cluster.machine.restart('kube-apiserver');
    await webhookIsCalled();
    await objects.create(loner('waiter'));
    await objects.refused('waiter');
    await objects.remove('holder');
    expect(placeOf(await objects.bound('waiter'))).toEqual(['a', 'GPU-a-0']);
  });
});

test("with the docs' second extender entry, a pod without a GPU leaves the largest node whole", async () => {
  const [entry] = parse(/```yaml\n(- urlPrefix[^`]+)```/.exec(projectFile('docs/scheduling.md'))[1]);
  const configuration = parse(projectFile('deploy/kube-scheduler/config.yaml'));
  const first = { ...configuration.extenders[0], prioritizeVerb: undefined, weight: undefined };
  const extenders = [first, entry].map((each) => ({ ...each, urlPrefix: extender }));
  await cluster.startScheduler({ ...configuration, profiles: [{ schedulerName: 'steered' }], extenders }, 'steered');
  await addNodes({ large: Array(8).fill(T4), small: [T4] });
  const plain = (name, spec) =>
    podOf(
      name,
      {},
      { containers: [{ name: 'main', image: 'example.com/app:1', resources: { requests: { cpu: '10' } } }], ...spec },
    );
  await objects.place(plain('earlier', { nodeName: 'small' }));

  expect((await objects.place(plain('steered', { schedulerName: 'steered' }))).spec.nodeName).toBe('small');
  expect((await objects.place(plain('spread', {}))).spec.nodeName).toBe('large');
});
