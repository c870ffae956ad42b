// The plugin on its real socket. The cluster suite has the real kubelet.
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, credentials } from '@grpc/grpc-js';
import { afterEach, describe, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { connect } from '../../src/kube/client.js';
import { DRA_SERVICE, HEALTH_SERVICES, REGISTRATION_SERVICE } from '../../src/node-daemon/dra/plugin/protocol.js';
import { serveDraPlugin } from '../../src/node-daemon/dra/plugin/serve.js';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { callKubelet } from '../../src/node-daemon/kubelet/unary-call.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { scratchDir, waitFor } from '../support/processes.js';
import { configFrom, gpuOf, NODE, resultOn } from './dra-fixtures.js';

const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

const pathOf = (name) => `/apis/resource.k8s.io/v1/namespaces/default/resourceclaims/${name}`;

async function startRig() {
  const [kubeletDir, cdiDir, api] = [scratchDir(), scratchDir(), await startFakeApiServer()];
  const log = pino({ level: 'silent' });
  const cluster = { client: await connect({ kubeconfig: api.kubeconfig }), nodeName: NODE, log };
  const inventory = new Inventory(log);
  const host = { libraryDir: '/lib-dir', socketDir: '/socket-dir', preloadFile: true };
  const registry = join(kubeletDir, 'plugins_registry');
  const forClaims =
    (method) =>
    async (...names) => {
      const claims = names.map((name) => ({ namespace: 'default', name, uid: name }));
      return (await rig.call(method, { claims })).claims;
    };
  const rig = {
    api,
    cdiDir,
    plugin: undefined,
    async start(options = {}) {
      await rig.plugin?.stop();
      rig.plugin = await serveDraPlugin({
        kubeletDir,
        cdiDir,
        host,
        gpuBy: 'cdi',
        inventory,
        cluster,
        beforeMount: async () => {},
        ...options,
      });
    },
    setGpus: (...gpus) => inventory.update({ gpus, failures: [] }),
    socket: () => readdirSync(registry).map((name) => join(registry, name))[0],
    spec: (uid) => readFileSync(join(cdiDir, `gpu.gpubaton.io-claim_${uid}.json`), 'utf8'),
    specs: () => readdirSync(cdiDir),
    call: (method, request = {}) =>
      callKubelet(rig.socket(), method, request, { timeoutMs: 30_000, signal: new AbortController().signal }),
    prepare: forClaims(DRA_SERVICE.NodePrepareResources),
    unprepare: forClaims(DRA_SERVICE.NodeUnprepareResources),
    allocate: (name, results, config = [], uid = name) =>
      api.put(pathOf(name), { metadata: { uid }, status: { allocation: { devices: { results, config } } } }),
  };
  rig.setGpus(gpuOf(0), gpuOf(1));
  await rig.start();
  cleanUps.push(() => rig.plugin.stop());
  return rig;
}

test('it is ready while the kubelet accepts it, and makes a deleted socket again', async () => {
  const { plugin, call, socket } = await startRig();
  expect(plugin.isReady()).toBe(false);
  for (const registered of [true, false, true]) {
    await call(REGISTRATION_SERVICE.NotifyRegistrationStatus, { registered });
    expect(plugin.isReady()).toBe(registered);
  }
  rmSync(socket());
  await waitFor(socket);
  expect(plugin.isReady()).toBe(false);
  expect(await call(REGISTRATION_SERVICE.GetInfo)).toMatchObject({ type: 'DRAPlugin', name: 'gpu.gpubaton.io' });
});

describe('a claim without swap', () => {
  const NO_SWAP = [configFrom('Claim', { swap: false })];
  const sized = (memory, index = 0) => [resultOn(index, { consumedCapacity: { memory, activity: '30' } })];

  test('gets the variable, and keeps its room through a restart until it is unprepared', async () => {
    const rig = await startRig();
    rig.allocate('plain', sized('10Gi'), NO_SWAP);
    rig.allocate('large', sized('8Gi'));
    rig.allocate('small', sized('8Gi'), [configFrom('Claim', { workingSet: '4Gi' })]);
    rig.allocate('apart', sized('16Gi', 1));
    await rig.prepare('plain');
    await rig.start();
    expect((await rig.prepare('large')).large.error).toContain('unswappable memory; lower its workingSet to 5544Mi,');
    expect(await rig.prepare('small', 'apart')).toMatchObject({ small: { error: '' }, apart: { error: '' } });
    expect(rig.spec('plain')).toContain('GPUBATON_SWAP=0');
    expect(rig.spec('small')).not.toContain('GPUBATON_SWAP');

    const { unswappableGpus } = rig.plugin;
    const seen = [unswappableGpus.has(gpuOf(0).uuid)];
    unswappableGpus.subscribe(() => seen.push(unswappableGpus.has(gpuOf(0).uuid)));
    await rig.unprepare('plain');
    expect([seen, (await rig.prepare('large')).large.error]).toEqual([[true, false], '']);
  });

  test('cannot take the same room as one that is prepared at the same time', async () => {
    const { allocate, prepare } = await startRig();
    for (const name of ['one', 'two']) allocate(name, sized('10Gi'), NO_SWAP);
    const errors = Object.values(await prepare('one', 'two')).map(({ error }) => error);
    expect(errors.sort()).toEqual(['', expect.stringContaining('10Gi without swap and a CUDA context do not fit')]);
  });

  test('holds no room after its preparation failed', async () => {
    const rig = await startRig();
    await rig.start({ beforeMount: () => Promise.reject(new Error('disk full')) });
    rig.allocate('plain', sized('10Gi'), NO_SWAP);
    expect((await rig.prepare('plain')).plain.error).toContain('disk full');
    expect(rig.plugin.unswappableGpus.has(gpuOf(0).uuid)).toBe(false);
  });
});

test('bad claims fail alone', async () => {
  const { allocate, prepare, specs } = await startRig();
  allocate('good', [resultOn(0, { request: 'gpu/t4' }), resultOn(0, { driver: 'nic.example.com' })]);
  allocate('mistyped', [resultOn(0)], [configFrom('Class', { activity: 'lots' })]);
  allocate('replaced', [resultOn(0)], [], 'another');
  expect(await prepare('mistyped', 'gone', 'good', 'replaced', '../up')).toMatchObject({
    good: { error: '', devices: [{ requests: ['gpu'], pool: NODE, device: resultOn(0).device, shareId: 'share-1' }] },
    mistyped: { error: expect.stringContaining('in the class\'s config, activity "lots" is not an activity') },
    gone: { error: 'it has been deleted, replaced or released; recreate the pod' },
    replaced: { error: 'it has been deleted, replaced or released; recreate the pod' },
    '../up': { error: '"../up" is not a UID' },
  });
  expect(specs()).toEqual(['gpu.gpubaton.io-claim_good.json']);
});

test('preparing again gives the same, across a restart and a GPU failure, unless the claim was allocated anew', async () => {
  const { allocate, prepare, start, setGpus } = await startRig();
  allocate('a', [resultOn(0)]);
  const [first, second] = await Promise.all([prepare('a'), prepare('a')]);
  expect([first.a.error, second]).toEqual(['', first]);
  setGpus(gpuOf(1));
  await start();
  expect(await prepare('a')).toEqual(first);
  allocate('a', [resultOn(1)]);
  expect((await prepare('a')).a.devices[0].cdiIds).toContain(`nvidia.com/gpu=${gpuOf(1).uuid}`);
});

test('a prepared claim keeps its way to the GPU when the flag changes, and new claims take the new one', async () => {
  const { allocate, prepare, start, spec } = await startRig();
  for (const name of ['old', 'new']) allocate(name, [resultOn(0)]);
  await start({ gpuBy: 'volume-mounts' });
  const [answer, written] = [await prepare('old'), spec('old')];
  await start({ gpuBy: 'cdi', stack: { cdiKind: 'example.com/gpu' } });
  expect(spec('old')).toBe(written);
  expect(await prepare('old')).toEqual(answer);
  expect((await prepare('new')).new.devices[0].cdiIds).toContain(`example.com/gpu=${gpuOf(0).uuid}`);
});

describe('where no CDI spec names the GPUs', () => {
  const KIND = 'runtime.nvidia.com/gpu';
  const OPERATOR = { runtimeClass: 'nvidia', stack: { envCdiKind: KIND } };
  const qualified = (...indexes) => indexes.map((index) => `${KIND}=${gpuOf(index).uuid}`).join();

  async function startOperatorRig() {
    const rig = await startRig();
    await rig.start(OPERATOR);
    writeFileSync(join(rig.cdiDir, 'management.yaml'), 'cdiVersion: 0.5.0\nkind: management.nvidia.com/gpu\n');
    rig.allocate('a', [resultOn(0)]);
    rig.allocate('b', [resultOn(1)]);
    const addPod = (name, runtimeClassName, ...claims) => {
      const resourceClaims = claims.map((resourceClaimName) => ({ resourceClaimName }));
      const spec = { nodeName: NODE, runtimeClassName, resourceClaims };
      rig.api.put(`/api/v1/namespaces/default/pods/${name}`, { spec, status: { phase: 'Pending' } });
    };
    return { ...rig, addPod, visible: (uid) => /NVIDIA_VISIBLE_DEVICES=([^"]*)/.exec(rig.spec(uid))[1] };
  }

  test("a pod's claims each name the GPUs of all, also one that was prepared earlier, across a restart", async () => {
    const { addPod, prepare, unprepare, start, visible } = await startOperatorRig();
    addPod('first', 'nvidia', 'a');
    expect((await prepare('a')).a.devices[0].cdiIds).toEqual(['gpu.gpubaton.io/claim=a-0']);
    expect(visible('a')).toBe(qualified(0));
    addPod('second', 'nvidia', 'a', 'b');
    await prepare('b');
    expect(['a', 'b'].map(visible)).toEqual([qualified(0, 1), qualified(0, 1)]);
    await start(OPERATOR);
    expect(['a', 'b'].map(visible)).toEqual([qualified(0, 1), qualified(0, 1)]);
    await unprepare('b');
    expect(visible('a')).toBe(qualified(0));
  });

  test("the claims of different pods do not name each other's GPUs", async () => {
    const { addPod, prepare, visible } = await startOperatorRig();
    for (const name of ['a', 'b']) addPod(name, 'nvidia', name);
    await prepare('a', 'b');
    expect(['a', 'b'].map(visible)).toEqual([qualified(0), qualified(1)]);
  });

  test.each([
    ['a pod with no runtime class', undefined, undefined],
    ['a node that has such a spec after all', 'nvidia', '{"cdiVersion":"0.5.0","kind":"nvidia.com/gpu"}'],
  ])('%s keeps the CDI name', async (_, runtimeClass, spec) => {
    const { addPod, prepare, cdiDir } = await startOperatorRig();
    if (spec) writeFileSync(join(cdiDir, 'nvidia.json'), spec);
    addPod('pod', runtimeClass, 'a');
    expect((await prepare('a')).a.devices[0].cdiIds).toContain(`nvidia.com/gpu=${gpuOf(0).uuid}`);
  });
});

test('without the API server, claims are kept, and unprepared any number of times', async () => {
  const { api, allocate, prepare, unprepare, start, specs } = await startRig();
  allocate('a', [resultOn(0)]);
  await prepare('a');
  api.before = () => Promise.reject(refusal(503, 'ServiceUnavailable', 'away'));
  await start();
  expect((await prepare('a')).a.error).toContain('away');
  expect(specs()).toHaveLength(1);
  for (const name of ['a', 'a', 'never']) expect(await unprepare(name)).toEqual({ [name]: { error: '' } });
  expect(specs()).toEqual([]);
});

test('a claim that was deleted and never unprepared is swept up', async () => {
  const { api, allocate, prepare, start, specs } = await startRig();
  for (const name of ['a', 'b']) allocate(name, [resultOn(0)]);
  await prepare('a', 'b');
  api.delete(pathOf('b'));
  await start();
  await waitFor(() => specs().length === 1);
  expect(specs()).toEqual(['gpu.gpubaton.io-claim_a.json']);
});

test.each(HEALTH_SERVICES.map(({ NodeWatchResources }) => NodeWatchResources))(
  '$path follows the GPU',
  async (method) => {
    const { allocate, prepare, socket, setGpus } = await startRig();
    const client = new Client(`unix:${socket()}`, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
    cleanUps.push(() => client.close());
    let latest;
    const stream = client.makeServerStreamRequest(method.path, method.requestSerialize, method.responseDeserialize, {});
    stream.on('data', ({ devices }) => ([latest] = devices)).on('error', () => {});
    const device = `${resultOn(0).device}-r2`;
    allocate('a', [resultOn(0, { device })]);
    await prepare('a');
    await waitFor(() => latest?.health === 'HEALTHY');
    setGpus(gpuOf(0, { healthy: false, problem: 'Xid 79' }));
    await waitFor(() => latest.health === 'UNHEALTHY');
    expect(latest).toMatchObject({ id: { pool: NODE, device }, message: 'Xid 79' });
  },
);
