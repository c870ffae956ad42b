import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { writeAssignment } from '../../src/model/assignment.js';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, waitFor } from '../support/processes.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { fakeKubelet } from '../node-daemon/fake-kubelet.js';
import { GPU, startInProcess } from '../node-daemon/in-process.js';

const NVSHARE = 'nvshare.com/gpu';
const NVIDIA = 'nvidia.com/gpu';
const NODE = '/api/v1/nodes/node-a';
const GPUS = ['A', 'B', 'C'].map((uuid, index) => ({ ...GPU, uuid, index, model: 'Tesla T4' }));

const config = (replicas, more = {}) =>
  JSON.stringify({ version: 'v1', sharing: { timeSlicing: { resources: [{ name: NVIDIA, replicas }], ...more } } });
const idsOf = (plugin) => Object.keys(plugin.lists.at(-1));
const pluginOf = (kubelet, name) =>
  waitFor(() => kubelet.plugins.findLast(({ resource, lists }) => resource === name && lists.length > 0));

async function makeNode(labels = {}) {
  const [api, kubelet] = [await startFakeApiServer(), fakeKubelet()];
  api.put(NODE, { metadata: { labels } });
  const start = (counted, { preloadFile = true, found = {} } = {}) =>
    startInProcess({
      nodeName: 'node-a',
      kubeconfig: api.kubeconfig,
      host: { libraryDir: scratchDir(), devicePlugin: { kubeletDir: kubelet.root, slotsPerGpu: 1, preloadFile } },
      counted: { withoutLibrary: [], ...counted },
      findGpus: async (inventory) => {
        inventory.update({ gpus: GPUS, failures: [], ...found });
        return () => {};
      },
    });
  const status = () => api.get(`${GPU_NODES_PATH}/node-a`).status;
  return { api, kubelet: await kubelet.start(), start, status };
}

describe('nvshare.com/gpu', () => {
  test.each([true, false])(
    'brings the GPU, the library and the socket, with the preload file: %s',
    async (preloadFile) => {
      const { kubelet, start } = await makeNode();
      await start({ nvshareDevices: 2 }, { preloadFile });
      const plugin = await pluginOf(kubelet, NVSHARE);
      expect(idsOf(plugin)).toEqual(['A__1', 'A__2', 'B__1', 'B__2', 'C__1', 'C__2']);
      const [{ env, mounts }] = await plugin.allocate(['B__1', 'B__2']);
      expect(env).toEqual({
        NVIDIA_VISIBLE_DEVICES: 'B',
        GPUBATON_ASSIGNED: 'B',
        GPUBATON_SOCKET_DIR: '/run/gpubaton',
        LD_PRELOAD: preloadFile ? undefined : '/opt/gpubaton/lib/libgpubaton.so',
      });
      expect(mounts.map((mount) => mount.split(':')[1])).toEqual([
        '/opt/gpubaton/lib',
        '/run/gpubaton',
        ...(preloadFile ? ['/etc/ld.so.preload'] : []),
      ]);
    },
  );

  test('offers one device of a GPU in exclusive mode, and the GPUNode says why', async () => {
    const { kubelet, start, status } = await makeNode();
    const limitations = [{ index: 0, model: 'Tesla T4', reason: 'ExclusiveProcess' }];
    await start({ nvshareDevices: 2 }, { found: { gpus: [{ ...GPUS[0], exclusive: true }, GPUS[1]], limitations } });
    expect((await pluginOf(kubelet, NVSHARE)).lists.at(-1)).toEqual({
      A__1: 'Healthy',
      A__2: 'Unhealthy',
      B__1: 'Healthy',
      B__2: 'Healthy',
    });
    expect(await waitFor(status)).toMatchObject({
      gpus: [{ exclusive: true }, { uuid: 'B' }],
      limitations,
      summary: { healthy: '2/2', problems: expect.stringContaining('nvidia-smi -i 0 -c DEFAULT') },
    });
  });

  test('offers no device of a GPU while a pod with a group is on it', async () => {
    const { api, kubelet, start } = await makeNode();
    await start({ nvshareDevices: 1 });
    const plugin = await pluginOf(kubelet, NVSHARE);
    const annotations = writeAssignment({ uuids: ['B'], share: { activity: 0.9, group: 'bert' } });
    api.put('/api/v1/namespaces/default/pods/rank', { metadata: { annotations }, spec: { nodeName: 'node-a' } });
    await waitFor(() => plugin.lists.at(-1).B__1 === 'Unhealthy');
    expect(plugin.lists.at(-1)).toMatchObject({ A__1: 'Healthy', C__1: 'Healthy' });
    api.patch('/api/v1/namespaces/default/pods/rank', { status: { phase: 'Succeeded' } });
    await waitFor(() => plugin.lists.at(-1).B__1 === 'Healthy');
  });

  test('prefers the GPU with the fewest pods, however they came', async () => {
    const { api, kubelet, start, status } = await makeNode();
    const path = join(scratchDir(), 'config');
    writeFileSync(path, config(2));
    await start({ nvshareDevices: 2, timeSlicing: { path } });
    const plugin = await pluginOf(kubelet, NVSHARE);
    const all = idsOf(plugin);
    expect(plugin.hasPreference).toBe(true);
    expect(await plugin.prefer(all.slice(1), [], 1)).toEqual(['B__1']);
    expect(await plugin.prefer(all, ['A__2'], 3)).toEqual(['A__2', 'B__1', 'C__1']);

    const annotations = writeAssignment({ uuids: ['A'], share: { activity: 0.3 } });
    api.put('/api/v1/namespaces/default/pods/annotated', { metadata: { annotations }, spec: { nodeName: 'node-a' } });
    kubelet.pods.sliced = [{ [NVIDIA]: ['B::0'] }];
    await waitFor(() => status().countedPods);
    await waitFor(async () => `${await plugin.prefer(all, [], 1)}` === 'C__1');
    api.patch('/api/v1/namespaces/default/pods/annotated', { status: { phase: 'Succeeded' } });
    await waitFor(async () => `${await plugin.prefer(all, [], 1)}` === 'A__1');
  });

  test.each([
    [undefined, 10],
    ['3', 3],
  ])('with NVSHARE_VIRTUAL_DEVICES=%s a GPU adds %i', async (NVSHARE_VIRTUAL_DEVICES, count) => {
    const [directory, kubelet] = [scratchDir(), await fakeKubelet().start()];
    const { env } = await createSimulatedGpus({ directory, gpus: [{ model: 'T4', memory: GPU.memoryBytes }] });
    const flags = [
      '--device-plugin',
      '--nvshare-resource',
      `--kubelet-dir=${kubelet.root}`,
      `--library-dir=${directory}`,
    ];
    const daemon = await startDaemonProcess({ ...env, NVSHARE_VIRTUAL_DEVICES }, flags);
    expect(idsOf(await pluginOf(kubelet, NVSHARE))).toHaveLength(count);
    await daemon.stop();
    expect((await daemon.done).code).toBe(0);
  });
});

describe('the GPU reaches a container', () => {
  const LIST = '/var/run/nvidia-container-devices';
  const BY_ENV = { visible: 'A,C', listed: [] };
  const BY_CDI = { visible: 'void', listed: [], cdi: ['nvidia.com/gpu=A', 'nvidia.com/gpu=C'] };
  const BY_MOUNTS = { visible: LIST, listed: [`/dev/null:${LIST}/A:ro`, `/dev/null:${LIST}/C:ro`] };

  test.each([
    [undefined, {}, BY_ENV],
    [undefined, { gpuBy: 'cdi', withoutLibrary: [NVIDIA] }, BY_CDI],
    ['cdi-cri', {}, BY_CDI],
    [['envvar', 'cdi-annotations'], {}, BY_CDI],
    ['volume-mounts', {}, BY_MOUNTS],
    ['envvar', { gpuBy: 'cdi' }, BY_CDI],
    ['cdi-cri', { gpuBy: 'env' }, BY_ENV],
  ])('given the strategy %j and the flags %j', async (deviceListStrategy, flags, expected) => {
    const { kubelet, start } = await makeNode();
    const path = join(scratchDir(), 'config');
    writeFileSync(path, JSON.stringify({ ...JSON.parse(config(2)), flags: { plugin: { deviceListStrategy } } }));
    await start({ timeSlicing: { path }, ...flags });
    const [{ env, mounts, cdi }] = await (await pluginOf(kubelet, NVIDIA)).allocate(['A::0', 'A::1', 'C::0']);
    const listed = mounts.filter((mount) => mount.includes(LIST));
    expect({ visible: env.NVIDIA_VISIBLE_DEVICES, listed, cdi }).toEqual(expected);
    expect(mounts.length - listed.length).toBe(flags.withoutLibrary ? 0 : 3);
  });

  test('as a CDI device of the kind that the command line names', async () => {
    const [directory, kubelet] = [scratchDir(), await fakeKubelet().start()];
    const { env, uuids } = await createSimulatedGpus({ directory, gpus: [{ model: 'T4', memory: GPU.memoryBytes }] });
    const flags = '--device-plugin --nvshare-resource --counted-gpu-by=cdi --cdi-kind=example.com/gpu'.split(' ');
    await startDaemonProcess(env, [...flags, `--kubelet-dir=${kubelet.root}`, `--library-dir=${directory}`]);
    const [{ cdi }] = await (await pluginOf(kubelet, NVSHARE)).allocate([`${uuids[0]}__1`]);
    expect(cdi).toEqual([`example.com/gpu=${uuids[0]}`]);
  });
});

test('counted pods are published until they end, and outlast a restart without the kubelet', async () => {
  const { api, kubelet, start, status } = await makeNode();
  kubelet.pods = {
    two: [{ [NVSHARE]: ['B__1', 'B__2'] }, { [NVSHARE]: ['A__1'] }],
    assigned: [{ [NVSHARE]: ['C__1'], 'gpubaton.io/gpu': ['A::0'] }],
    foreign: [{ [NVIDIA]: ['D'] }],
    ending: [{ [NVSHARE]: ['C__2'] }],
  };
  const daemon = await start({ nvshareDevices: 2 });
  await waitFor(() => status().countedPods.length === 2);
  api.put('/api/v1/namespaces/default/pods/ending', { spec: { nodeName: 'node-a' }, status: { phase: 'Failed' } });
  await waitFor(() => status().countedPods.length === 1);
  const expected = [{ namespace: 'default', name: 'two', gpus: ['A', 'B'], library: true }];
  expect(status().countedPods).toEqual(expected);
  api.put('/api/v1/namespaces/default/pods/two', { spec: { nodeName: 'node-a' } });
  expect(await waitFor(async () => (await daemon.control.status()).pods[0])).toMatchObject({
    name: 'two',
    gpus: ['A', 'B'].map((uuid) => ({ uuid, declaredBytes: 0 })),
  });

  await daemon.stop();
  kubelet.kill();
  api.patch(`${GPU_NODES_PATH}/node-a`, { status: { gpus: [] } });
  await start({ nvshareDevices: 2 });
  await waitFor(() => status().gpus.length > 0);
  expect(status().countedPods).toEqual(expected);
  kubelet.pods = {};
  await kubelet.start();
  await waitFor(() => !status().countedPods);
});

describe('time-slicing', () => {
  test("follows the node's label and the files, and keeps the last good config", async () => {
    const { api, kubelet, start } = await makeNode({ 'nvidia.com/device-plugin.config': 'three' });
    const path = scratchDir();
    writeFileSync(join(path, 'default'), config(2, { renameByDefault: true, failRequestsGreaterThanOne: true }));
    writeFileSync(join(path, 'three'), config(3, { interval: 'long' }));
    const choose = (name) => api.patch(NODE, { metadata: { labels: { 'nvidia.com/device-plugin.config': name } } });
    const label = (key) => api.get(NODE).metadata.labels[`nvidia.com/gpu.${key}`];
    const { logs } = await start({ timeSlicing: { path, writeLabels: true } });
    const logged = (text) => waitFor(() => logs.find((line) => JSON.stringify(line).includes(text)));

    const plugin = await pluginOf(kubelet, NVIDIA);
    expect(idsOf(plugin).slice(0, 4)).toEqual(['A::0', 'A::1', 'A::2', 'B::0']);
    expect((await plugin.allocate(['A::0', 'C::1']))[0].env.NVIDIA_VISIBLE_DEVICES).toBe('A,C');
    expect((await logged('does not implement')).settings).toEqual(['sharing.timeSlicing.interval']);
    await waitFor(() => label('replicas') === '3');
    expect([label('product'), label('sharing-strategy')]).toEqual(['Tesla-T4-SHARED', 'time-slicing']);

    writeFileSync(join(path, 'three'), config('many'));
    expect((await logged('many')).msg).toBe('cannot use the time-slicing config; keeping the last good one');
    choose('four');
    await logged('name one of default, three');
    expect(plugin.lists).toHaveLength(1);
    writeFileSync(join(path, 'four'), config(4));
    await waitFor(() => idsOf(plugin).length === 12);

    choose(null);
    const renamed = await pluginOf(kubelet, `${NVIDIA}.shared`);
    expect([idsOf(plugin).length, idsOf(renamed).length]).toEqual([0, 6]);
    await expect(renamed.allocate(['A::0', 'B::0'])).rejects.toThrow(
      'a container asks for 2 nvidia.com/gpu.shared, and failRequestsGreaterThanOne is set; ask for 1',
    );
    await waitFor(() => label('product') === 'Tesla-T4');
  });

  test.each([
    ['is switched off', config(2), [NVIDIA], 'A::1'],
    ['is not needed for a whole GPU', 'version: v1', [], 'A'],
  ])('the GPU comes alone when the library %s', async (_, text, withoutLibrary, id) => {
    const { api, kubelet, start, status } = await makeNode();
    const path = join(scratchDir(), 'config');
    writeFileSync(path, text);
    kubelet.pods.plain = [{ [NVIDIA]: [id] }];
    await start({ nvshareDevices: 1, timeSlicing: { path, writeLabels: false }, withoutLibrary });
    const grant = async (resource, id) => (await (await pluginOf(kubelet, resource)).allocate([id]))[0];
    expect(await grant(NVIDIA, id)).toEqual({ env: { NVIDIA_VISIBLE_DEVICES: 'A' }, mounts: [] });
    expect((await grant(NVSHARE, 'A__1')).mounts).toHaveLength(3);
    expect(await waitFor(() => status().countedPods)).toMatchObject([{ gpus: ['A'], library: false }]);
    expect(api.get(NODE).metadata.labels).toEqual({});
  });

  test('the length is set through nvidia-smi, again after a GPU recovers, and a refusal is logged', async () => {
    const directory = scratchDir();
    const t4 = { model: 'T4', memory: GPU.memoryBytes };
    const gpus = await createSimulatedGpus({ directory, gpus: [t4, t4] });
    const [good, bad] = gpus.uuids;
    const [bin, record] = [join(directory, 'bin'), join(directory, 'calls')];
    mkdirSync(bin);
    const script = `#!/bin/sh\n[ "$3" = ${bad} ] && echo Insufficient Permissions && exit 4\necho "$@" >>${record}\n`;
    writeFileSync(join(bin, 'nvidia-smi'), script, { mode: 0o755 });
    const calls = () => readFileSync(record, 'utf8').trim().split('\n');

    const daemon = await startDaemonProcess({ ...gpus.env, PATH: bin }, ['--time-slice', 'medium']);
    await waitFor(() => daemon.stderr.includes(`"gpu":"${bad}","cause":"Insufficient Permissions"`));
    await waitFor(() => daemon.stderr.includes('"msg":"set the time slice"'));
    await gpus.fail(0);
    await waitFor(() => daemon.stderr.includes('a GPU is unhealthy'));
    await gpus.recover(0);
    await waitFor(() => calls().length > 1);
    expect(calls()).toEqual(Array(2).fill(`compute-policy -i ${good} --set-timeslice 2`));
  });
});

test.each([
  [['--nvshare-resource'], '--nvshare-resource has no effect without --device-plugin'],
  [['--counted-gpu-by=cdi'], '--counted-gpu-by has no effect without --nvshare-resource or --time-slicing-config'],
  [['--cdi-kind=nvidia.com/gpu=0'], 'is not a CDI kind; write a vendor and a class'],
  [['--time-slicing-default=a'], '--time-slicing-default has no effect without --time-slicing-config'],
  [['--without-library', NVSHARE], '--without-library nvshare.com/gpu has no effect without --nvshare-resource'],
  [['--device-plugin', '--nvshare-resource', '--library-dir=lib'], 'NVSHARE_VIRTUAL_DEVICES: "ten" is not a number'],
])('%j is refused', async (flags, message) => {
  const options = { env: { NVSHARE_VIRTUAL_DEVICES: 'ten' }, cwd: scratchDir() };
  const { code, stderr } = await runCli(
    ['daemon', '--socket-dir=run', ...(flags.includes('--device-plugin') ? ['--kubelet-dir=.'] : []), ...flags],
    options,
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
});
