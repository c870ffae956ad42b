import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { connect } from '../../src/kube/client.js';
import { GiB } from '../../src/model/size.js';
import { nodeAsOwner } from '../../src/node-daemon/cluster/node-owner.js';
import { gpuOfDevice } from '../../src/node-daemon/dra/names.js';
import { DEFAULT_SHARING } from '../../src/node-daemon/dra/options.js';
import { devicesOf } from '../../src/node-daemon/dra/slices/devices.js';
import { planChanges, SLICES_PATH } from '../../src/node-daemon/dra/slices/pool.js';
import { publishSlices } from '../../src/node-daemon/dra/slices/publisher.js';
import { schedulerWaker } from '../../src/node-daemon/dra/slices/wake.js';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { waitFor } from '../support/processes.js';
import { startControlPlane } from './harness/control-plane.js';

const apiVersion = 'resource.k8s.io/v1';
const SHARING = { ...DEFAULT_SHARING, maxActivity: 200, replicas: 70 };
const COMMON = {
  healthy: true,
  brand: 'Nvidia',
  computeCapability: '8.0',
  pciBusId: '0000:3b:00.0',
  pcieRoot: 'pci0000:3a',
};
const T4 = { ...COMMON, uuid: 'GPU-t4', index: 0, model: 'Tesla T4', memoryBytes: 16 * GiB, managedMemory: true };
const MIG = {
  ...COMMON,
  uuid: 'MIG-a',
  index: 1,
  model: 'NVIDIA A100',
  memoryBytes: 5 * GiB,
  managedMemory: false,
  mig: { parentUuid: 'GPU-a100', index: 0, profile: '1g.5gb' },
};
const HEALTHY = { driverVersion: '535.104.05', cudaDriverVersion: '12.2', gpus: [T4, MIG], failures: [] };
const T4_LOST = { gpus: [MIG], failures: [{ index: 0, problem: 'lost' }] };
const eventually = (check) => waitFor(check, { timeoutMs: 60_000, intervalMs: 100 });

/** The publisher on a real API server, with no more rights than it is documented to need. */
function publishing(featureGates) {
  const rig = { inventory: new Inventory(pino({ level: 'silent' })) };
  let stop;
  beforeAll(async () => {
    const cluster = (rig.cluster = await startControlPlane({ featureGates }));
    await cluster.apply({ apiVersion: 'v1', kind: 'Node', metadata: { name: 'node-a' } });
    const kubeconfig = await cluster.addServiceAccount('daemon', [
      { apiGroups: [''], resources: ['nodes'], verbs: ['get'] },
      {
        apiGroups: ['resource.k8s.io'],
        resources: ['resourceslices'],
        verbs: ['list', 'watch', 'create', 'update', 'delete'],
      },
    ]);
    rig.context = { client: await connect({ kubeconfig }), nodeName: 'node-a', log: pino({ level: 'silent' }) };
    rig.inventory.update(HEALTHY);
    stop = publishSlices(rig.context, rig.inventory, SHARING);
  });
  afterAll(() => stop?.());

  /** Resolves to the slices once they are one whole generation whose devices pass `check`. */
  rig.pool = (check) =>
    eventually(async () => {
      const { items } = await rig.cluster.client.request('GET', SLICES_PATH);
      const isWhole = items.every(
        ({ spec: { pool } }) =>
          pool.resourceSliceCount === items.length && pool.generation === items[0].spec.pool.generation,
      );
      return isWhole && check(items.flatMap(({ spec }) => spec.devices ?? [])) && items;
    });
  rig.expectSettled = async (slices, features) => {
    const devices = devicesOf(rig.inventory.current, SHARING, features);
    expect(planChanges(await nodeAsOwner(rig.context), devices, slices)).toEqual({
      create: [],
      update: [],
      remove: [],
    });
  };
  return rig;
}

describe('with consumable capacity and taints', () => {
  const rig = publishing({});
  let count = 0;

  const claims = `/apis/${apiVersion}/namespaces/default/resourceclaims`;
  const pods = '/api/v1/namespaces/default/pods';

  /** Resolves to the name of a new pod and of its claim. */
  async function submit(selector, requests) {
    const { client } = rig.cluster;
    const metadata = { name: `claim-${++count}` };
    const selectors = [{ cel: { expression: `device.attributes["gpu.gpubaton.io"].${selector}` } }];
    const exactly = { deviceClassName: 'any', selectors, capacity: { requests } };
    await client.request('POST', claims, {
      body: { metadata, spec: { devices: { requests: [{ name: 'gpu', exactly }] } } },
    });
    const spec = {
      containers: [{ name: 'main', image: 'none' }],
      resourceClaims: [{ name: 'gpu', resourceClaimName: metadata.name }],
    };
    await client.request('POST', pods, { body: { metadata, spec } });
    return metadata.name;
  }

  /** What the stock scheduler gives a new claim, or nothing if it refuses the pod. */
  async function allocate(selector, requests) {
    const { client } = rig.cluster;
    const metadata = { name: await submit(selector, requests) };
    await eventually(async () => {
      const { spec, status } = await client.request('GET', `${pods}/${metadata.name}`);
      return spec.nodeName || status.conditions?.some(({ message }) => message?.includes('cannot allocate all claims'));
    });
    const { status } = await client.request('GET', `${claims}/${metadata.name}`);
    if (!status.allocation) await client.request('DELETE', `${pods}/${metadata.name}`);
    return status.allocation?.devices.results[0].consumedCapacity;
  }

  test('the scheduler keeps claims to the size, the multiple and the activity', async () => {
    const { cluster } = rig;
    await rig.pool((devices) => devices.length === 2);
    await cluster.apply({ apiVersion, kind: 'DeviceClass', metadata: { name: 'any' }, spec: {} });
    await cluster.client.request('PATCH', '/api/v1/nodes/node-a', { body: { spec: { taints: null } } });
    await cluster.client.request('PATCH', '/api/v1/nodes/node-a/status', {
      body: { status: { allocatable: { pods: '100' } } },
    });
    await cluster.startScheduler();

    const t4 = 'memoryMiB >= 16384';
    expect(await allocate(t4, { memory: '17Gi' })).toBeUndefined();
    expect(await allocate(t4, {})).toEqual({ memory: '16Gi', activity: '30' });
    expect(await allocate(t4, { memory: '16Gi', activity: '90' })).toEqual({ memory: '16Gi', activity: '90' });
    expect(await allocate(t4, { memory: '1Gi', activity: '90' })).toBeUndefined();
    for (let i = 0; i < 2; i++) expect(await allocate(t4, { activity: '10' })).toBeDefined();
    expect(await allocate(t4, { memory: '1Gi', activity: '10' })).toBeUndefined();

    // The T4 has index 0 too, but is full.
    const mig = 'index == 0';
    expect(await allocate('index == 1', { memory: '1Gi' })).toBeUndefined();
    for (let i = 0; i < 2; i++)
      expect(await allocate(mig, { memory: '1Gi' })).toEqual({ memory: '2260Mi', activity: '30' });
    expect(await allocate(mig, { memory: '1Gi' })).toBeUndefined();
  });

  test('a wake has the scheduler try a refused pod again, and changes no device', async () => {
    const { client } = rig.cluster;
    const [before] = await rig.pool(() => true);
    const name = await submit('type == "gpu"', { memory: '17Gi' });
    const refusal = async () => (await client.request('GET', `${pods}/${name}`)).status.conditions?.[0].message;
    await eventually(async () => (await refusal())?.includes('cannot allocate all claims'));
    // Only another attempt writes the refusal again.
    await client.request('PATCH', `${pods}/${name}/status`, { body: { status: { conditions: null } } });
    const waker = schedulerWaker(rig.context);
    waker.check();
    await eventually(refusal).finally(waker.stop);
    const [after] = await rig.pool(() => true);
    expect(after.metadata.resourceVersion).not.toBe(before.metadata.resourceVersion);
    expect(after.spec).toEqual(before.spec);
  });

  test('a failed GPU is tainted until it recovers, and what is stored needs no rewriting', async () => {
    rig.inventory.update(T4_LOST);
    const slices = await rig.pool(([t4, mig]) => t4?.taints && !mig.taints);
    await rig.expectSettled(slices, { consumableCapacity: true, taints: true });
    rig.inventory.update(HEALTHY);
    await rig.pool(([t4]) => !t4.taints);
  });
});

describe('with neither', () => {
  const rig = publishing({
    DRAConsumableCapacity: false,
    DRAFractionalCapacityRange: false,
    DRADeviceTaints: false,
    DRADeviceTaintRules: false,
  });

  test('replicas fill two slices, which come back when deleted', async () => {
    const slices = await rig.pool((devices) => devices.length === 71);
    expect(slices.map(({ spec }) => spec.devices.length)).toEqual([64, 7]);
    await rig.expectSettled(slices, { consumableCapacity: false, taints: false });
    await rig.cluster.client.request('DELETE', SLICES_PATH);
    const restored = await rig.pool((devices) => devices.length === 71);
    expect(restored[0].metadata.uid).not.toBe(slices[0].metadata.uid);
  });

  test('a failed GPU is withdrawn', async () => {
    rig.inventory.update(T4_LOST);
    const [{ spec }] = await rig.pool((devices) => devices.length === 1);
    expect(gpuOfDevice(spec.devices[0].name, [T4, MIG])).toBe(MIG);
  });
});
