import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { GiB, MiB } from '../../src/model/size.js';
import { deviceName, gpuOfDevice } from '../../src/node-daemon/dra/names.js';
import { DEFAULT_SHARING } from '../../src/node-daemon/dra/options.js';
import { REGISTRATION_SERVICE } from '../../src/node-daemon/dra/plugin/protocol.js';
import { devicesOf } from '../../src/node-daemon/dra/slices/devices.js';
import { buildSlices, planChanges, SLICES_PATH } from '../../src/node-daemon/dra/slices/pool.js';
import { callKubelet } from '../../src/node-daemon/kubelet/unary-call.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, waitFor } from '../support/processes.js';
import { GPU, startInProcess } from './in-process.js';

const ALL = { consumableCapacity: true, taints: true };
const NODE = { apiVersion: 'v1', kind: 'Node', name: 'node-a', uid: 'first' };
const UUID = 'GPU-650f49e1-eb8f-4d88-8756-776ef8f06151';
const devices = (gpus, features = ALL, sharing = {}) =>
  devicesOf({ driverVersion: '535.104.05', gpus }, { ...DEFAULT_SHARING, ...sharing }, features);
const named = (count) => Array.from({ length: count }, (_, i) => ({ name: `d${i}` }));

describe('devices', () => {
  test.each([UUID, `MIG-${UUID}/1/0`, 'odd_One-r1'])('the name for %s is a DNS label that leads back to it', (uuid) => {
    for (const name of [deviceName(uuid), deviceName(uuid, 999)]) {
      expect(name).toMatch(/^[a-z][a-z\d-]{0,61}[a-z\d]$/);
      expect(gpuOfDevice(name, [GPU, { ...GPU, uuid }]).uuid).toBe(uuid);
      expect(gpuOfDevice(name, [GPU])).toBeUndefined();
    }
  });

  test('reserved memory changes no published size, but leaves room for fewer claims that cannot swap', () => {
    const reservedBytes = 393 * MiB;
    expect(devices([{ ...GPU, reservedBytes }])).toEqual(devices([GPU]));
    const [fixed] = devices([{ ...GPU, reservedBytes, managedMemory: false }]);
    expect([fixed.attributes.memoryMiB.int, fixed.capacity.memory.value]).toEqual([16384, `${16384 - 1800}Mi`]);
    // Four contexts and the driver's part fit in the 1800Mi, and five do not.
    expect(fixed.capacity.memory.requestPolicy.validRange).toEqual({ min: `${14584 / 4}Mi`, max: '14584Mi' });
  });

  test.each([true, false])(
    'a GPU in exclusive mode takes one claim (consumable capacity: %s)',
    (consumableCapacity) => {
      const offered = devices([{ ...GPU, exclusive: true }], { ...ALL, consumableCapacity });
      expect(offered.map(({ allowMultipleAllocations }) => allowMultipleAllocations ?? false)).toEqual([false]);
    },
  );

  test('a GPU with a claim without swap is not oversubscribed, and offers no replica', () => {
    const offered = (features) =>
      devicesOf(
        { gpus: [{ ...GPU, uuid: UUID }, GPU] },
        { ...DEFAULT_SHARING, maxOversubscription: 2, replicas: 2 },
        features,
        (uuid) => uuid === UUID,
      );
    expect(offered(ALL).map(({ capacity }) => capacity.memory.value)).toEqual(['16384Mi', '32768Mi']);
    expect(offered({ ...ALL, consumableCapacity: false }).map(({ name }) => name)).toEqual(
      [0, 1].map((replica) => deviceName(GPU.uuid, replica)),
    );
  });

  test('a GPU offers a multiple of its memory, and no claim gets more than its size', () => {
    expect(devices([{ ...GPU, uuid: UUID, model: 'é'.repeat(40) }], ALL, { maxOversubscription: 2.5 })).toEqual([
      {
        name: UUID.toLowerCase(),
        allowMultipleAllocations: true,
        attributes: {
          type: { string: 'gpu' },
          uuid: { string: UUID },
          index: { int: 0 },
          productName: { string: 'é'.repeat(32) },
          driverVersion: { version: '535.104.5' },
          memoryMiB: { int: 16384 },
          managedMemory: { bool: true },
        },
        capacity: {
          memory: {
            value: '40960Mi',
            requestPolicy: { default: '16384Mi', validRange: { min: '0', max: '16384Mi' } },
          },
          activity: { value: '300', requestPolicy: { default: '30', validRange: { min: '0', max: '100' } } },
        },
      },
    ]);
  });

  test.each([1024, 4864, 9984, 16384, 81559])(
    'without managed memory, all claims and contexts fit in %i MiB',
    (size) => {
      const { value, requestPolicy } = devices([{ ...GPU, memoryBytes: size * MiB, managedMemory: false }])[0].capacity
        .memory;
      const mostClaims = Math.floor(parseInt(value) / parseInt(requestPolicy.validRange.min));
      expect(parseInt(value) + mostClaims * 300).toBe(size);
      expect(requestPolicy.validRange.max).toBe(value);
    },
  );

  test('an index is that of nvidia-smi, for a MIG instance within its GPU, and the same on every replica', () => {
    const instance = { ...GPU, uuid: 'MIG-a', index: 0, mig: { parentUuid: UUID, index: 2 } };
    const offered = devices([{ ...GPU, index: 1 }, instance], { ...ALL, consumableCapacity: false }, { replicas: 2 });
    const [ofGpu, ofInstance] = [
      [{ int: 1 }, undefined],
      [{ int: 2 }, { int: 0 }],
    ];
    expect(offered.map(({ attributes }) => [attributes.index, attributes.parentIndex])).toEqual([
      ofGpu,
      ofInstance,
      ofGpu,
      ofInstance,
    ]);
  });

  test('replicas go round the GPUs, and one that cannot swap has a single one', () => {
    const gpus = [
      { ...GPU, uuid: 'a' },
      { ...GPU, uuid: 'b', managedMemory: false },
      { ...GPU, uuid: 'c' },
    ];
    const replicas = devices(gpus, { ...ALL, consumableCapacity: false }, { replicas: 2 });
    expect(replicas.map(({ name }) => gpuOfDevice(name, gpus).uuid).join('')).toBe('abcac');
  });
});

describe('the pool', () => {
  test.each([
    [0, [0]],
    [64, [64]],
    [129, [64, 64, 1]],
  ])('%i devices make slices of %j', (count, sizes) => {
    expect(buildSlices(NODE, named(count), 7).map(({ spec }) => [spec.devices.length, spec.pool])).toEqual(
      sizes.map((size) => [size, { name: 'node-a', generation: 7, resourceSliceCount: sizes.length }]),
    );
  });

  test('the longest node name gives a valid slice name', () => {
    const [{ metadata }] = buildSlices({ ...NODE, name: `${'a.'.repeat(126)}a` }, [], 1);
    expect(metadata.name).toMatch(/^(?=.{1,253}$)[a-z\d]+([.-][a-z\d]+)*$/);
  });

  test('a change that broke off is finished above every stored generation, and spare slices go', () => {
    const stored = [buildSlices(NODE, named(70), 5)[0], ...buildSlices(NODE, named(130), 4).slice(1)];
    const { create, update, remove } = planChanges(NODE, named(70), stored);
    expect([create, remove]).toEqual([[], [stored[2].metadata.name]]);
    expect(update.map(({ spec }) => spec.pool)).toEqual(
      Array(2).fill({ name: 'node-a', generation: 6, resourceSliceCount: 2 }),
    );
    expect(planChanges(NODE, named(70), update)).toEqual({ create: [], update: [], remove: [] });
  });
});

describe('the daemon', () => {
  async function start(arrange = () => {}, registrationWaitMs = 0) {
    const api = await startFakeApiServer();
    api.put('/api/v1/nodes/node-a');
    arrange(api);
    const dra = { kubeletDir: scratchDir(), cdiDir: scratchDir(), preloadFile: true, sharing: DEFAULT_SHARING };
    const daemon = await startInProcess({
      nodeName: 'node-a',
      kubeconfig: api.kubeconfig,
      host: { libraryDir: scratchDir(), dra: { ...dra, registrationWaitMs } },
    });
    const ours = () => api.list(SLICES_PATH).find(({ spec }) => spec.driver === 'gpu.gpubaton.io');
    const fail = () => daemon.inventory.update({ gpus: [], failures: [{ index: 0, problem: 'lost' }] });
    return { api, daemon, ours, fail, registry: join(dra.kubeletDir, 'plugins_registry') };
  }

  test("restores its slice, catches up after an outage, and leaves another driver's alone", async () => {
    const other = `${SLICES_PATH}/other`;
    const { api, ours, fail, daemon } = await start((api) =>
      api.put(other, { spec: { driver: 'nic', nodeName: 'node-a' } }),
    );
    const path = `${SLICES_PATH}/${(await waitFor(ours)).metadata.name}`;
    api.delete(path);
    await waitFor(ours);
    api.patch(path, { metadata: { labels: { team: 'a' } }, spec: { devices: [] } });
    await waitFor(() => ours().spec.devices.length === 1);

    await api.stop();
    fail();
    await waitFor(() => daemon.logs.some(({ msg }) => msg === 'cannot publish the ResourceSlices; retrying'));
    await api.start();
    expect(await waitFor(() => ours().spec.devices[0].taints)).toEqual([
      { key: 'gpu.gpubaton.io/unhealthy', effect: 'NoSchedule' },
    ]);
    expect(ours()).toMatchObject({ metadata: { labels: { team: 'a' } }, spec: { pool: { generation: 3 } } });
    expect(api.get(other)).toBeDefined();
  });

  test('offers no device before the kubelet has registered it', async () => {
    const { api, ours, registry } = await start(undefined, 3_600_000);
    const patience = { timeoutMs: 30_000, signal: new AbortController().signal };
    const call = (method, request) => callKubelet(join(registry, readdirSync(registry)[0]), method, request, patience);
    await call(REGISTRATION_SERVICE.NotifyRegistrationStatus, { registered: false, error: 'not yet' });
    expect(api.requests.filter(({ path }) => path.startsWith(SLICES_PATH))).toEqual([]);
    await call(REGISTRATION_SERVICE.NotifyRegistrationStatus, { registered: true });
    expect((await waitFor(ours)).spec.devices).toHaveLength(1);
  });

  test('withdraws a failed GPU where taints are dropped', async () => {
    const { ours, fail } = await start((api) => {
      api.before = ({ body }) => body?.spec?.devices?.forEach((device) => delete device.taints);
    });
    expect((await waitFor(ours)).spec.devices).toHaveLength(1);
    fail();
    await waitFor(() => ours().spec.devices.length === 0);
  });

  test('takes its GPUs away from the extender', async () => {
    const path = `${GPU_NODES_PATH}/node-a`;
    const { api } = await start((api) => api.put(path, { status: { gpus: [{ ...GPU, memoryBytes: GiB }] } }));
    await waitFor(() => api.get(path).status.gpus.length === 0);
  });

  test('says when the cluster is too old', async () => {
    const { daemon } = await start((api) => {
      api.before = ({ path }) => {
        if (path.startsWith(SLICES_PATH)) throw refusal(404, 'NotFound');
      };
    });
    const { cause } = await waitFor(() => daemon.logs.find(({ msg }) => msg.startsWith('cannot publish')));
    expect(cause).toBe('the cluster does not serve resource.k8s.io/v1; --dra needs Kubernetes 1.34 or later');
  });

  test.each([
    ['--dra --device-plugin', '--dra and --device-plugin would offer each GPU twice; choose one'],
    ['--dra', '--dra mounts the library into containers; say where to keep it with --library-dir'],
    ['--dra --library-dir unused', "--dra publishes this node's GPUs; name the node with --node-name"],
    ['--max-activity 200', '--max-activity has no effect without --dra; add that, or leave it out'],
    [
      '--max-activity 0.9',
      '--max-activity: "0.9" is not a sum of activities; write a whole percentage from 100 to 100000, such as 300',
    ],
  ])('refuses %s', async (flags, message) => {
    const result = await runCli(['daemon', '--socket-dir', scratchDir(), ...flags.split(' ')], {
      env: { NODE_NAME: undefined },
    });
    expect(result).toMatchObject({ code: 1, stderr: `gpubaton: ${message}\n` });
  });
});
