// Which GPUs a node shares, and which of them a pod sees.
import { fileURLToPath } from 'node:url';
import { beforeAll, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { adoptedExample } from './install/adopted.js';
import { L4, T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { assignedTo, COMPLETED, gated, PATIENCE, podOf, Pods, workload } from './install/pods.js';

const NVIDIA_PLUGIN = fileURLToPath(new URL('install/nvidia-plugin.js', import.meta.url));
const BRIEF = '--memory 1Gi --steps 2';

let gpubaton, pods, slots;

beforeAll(async () => {
  gpubaton = await installGpubaton({
    values: { webhook: { replaceSchedulers: ['*-user-scheduler'], wholeGpuSwap: '1Gi' } },
  });
  ({ pods } = gpubaton);
}, INSTALL_TIMEOUT_MS);

const published = async (field) => (await gpubaton.gpuNode()).status.gpus.map((gpu) => gpu[field]);
const contexts = async () => (await gpubaton.gpus.stats()).gpus.map((gpu) => gpu.contexts);
const slotsBecome = (count) => waitFor(async () => (await gpubaton.allocatable()) === count, PATIENCE);

test('without a driver the daemon is Ready and idle, and it restarts once one is installed', async () => {
  const [{ metadata }] = await gpubaton.component('daemon');
  await pods.create(podOf('early', { memory: '2Gi' }, workload(BRIEF)));
  expect(await pods.refusal('early')).toContain('Insufficient gpubaton.io/gpu');
  await expect(gpubaton.gpuNode()).rejects.toMatchObject({ status: 404 });
  const log = (await gpubaton.system.logs(metadata.name)).trim().split('\n');
  expect(log.map((line) => JSON.parse(line).msg)).toEqual(['answering probes', 'found no GPU; idle until one appears']);

  await gpubaton.installDriver([T4, L4]);
  expect(await pods.ended('early')).toMatchObject(COMPLETED);
  expect(await published('uuid')).toEqual(gpubaton.gpus.uuids);
  expect((await gpubaton.system.get(metadata.name)).status.containerStatuses).toMatchObject([{ restartCount: 1 }]);
  slots = await gpubaton.allocatable();
});

test('a pod sees only its assigned GPU, though its image asks for all', async () => {
  const onBoth = workload(`${BRIEF} --devices 2`);
  await pods.create(podOf('on-l4', { memory: '2Gi', 'gpu-model': 'L4' }, `${onBoth}; ${gated(BRIEF)}`));
  expect(assignedTo(await pods.allocated('on-l4'))).toBe(gpubaton.gpus.uuids[1]);
  expect(await pods.logs('on-l4')).toContain('CUDA_ERROR_INVALID_DEVICE');
  expect(await contexts()).toEqual([0, 1]);
  expect(await pods.run(podOf('on-both', { memory: '2Gi', gpus: '2' }, onBoth))).toMatchObject(COMPLETED);
});

test('a GPU that fails is withdrawn alone, and offered again when it recovers', async () => {
  await gpubaton.gpus.fail(0);
  await slotsBecome(slots / 2);
  await waitFor(async () => (await published('healthy')).includes(false), PATIENCE);
  expect(await published('healthy')).toEqual([false, true]);

  expect(await pods.run(podOf('on-any', { memory: '2Gi' }, workload(BRIEF)))).toMatchObject(COMPLETED);
  expect(assignedTo(await pods.get('on-any'))).toBe(gpubaton.gpus.uuids[1]);
  await pods.create(podOf('on-t4', { memory: '2Gi', 'gpu-model': 'T4' }, workload(BRIEF)));
  expect(await pods.refusal('on-t4')).toContain('suitable shared GPU');
  await pods.signal('on-l4');
  expect(await pods.ended('on-l4')).toMatchObject({ phase: 'Succeeded', results: [{}, { outcome: 'ok' }] });

  await gpubaton.gpus.recover(0);
  await slotsBecome(slots);
  expect(await pods.ended('on-t4')).toMatchObject(COMPLETED);
});

test("in a labelled namespace, pods shaped as other projects' each get a GPU", async () => {
  await gpubaton.kubectl('create', 'namespace', 'adopting');
  await gpubaton.kubectl('label', 'namespace', 'adopting', 'gpubaton.io/adopt=true');
  const adopting = new Pods(gpubaton.cluster, 'adopting');
  const files = ['hami', 'jupyterhub', 'kserve', 'kuberay', 'kubeflow-trainer', 'kai'];
  const examples = files.map((file) => adoptedExample(file, workload(BRIEF)));
  // The API server's cache learns of the label a moment after it is written.
  await waitFor(async () => (await adopting.dryRun(examples[0])).metadata.annotations['gpubaton.io/adopted'], PATIENCE);
  await Promise.all(examples.map((pod) => adopting.create(pod)));
  for (const { metadata } of examples) {
    expect(await adopting.ended(metadata.name)).toMatchObject(COMPLETED);
    expect(gpubaton.gpus.uuids).toContain(assignedTo(await adopting.get(metadata.name)));
  }
  expect(assignedTo(await adopting.get('embeddings'))).toBe(gpubaton.gpus.uuids[1]);
});

test("beside NVIDIA's plugin, the daemon shares only the GPU that it was given", async () => {
  const { uuids } = gpubaton.gpus;
  const plugin = { command: process.execPath, args: [NVIDIA_PLUGIN, ...uuids] };
  await gpubaton.cluster.machine.start('nvidia-plugin', {
    ...plugin,
    ready: () => gpubaton.allocatable('nvidia.com/gpu'),
  });
  await gpubaton.kubectl('label', 'node', NODE_NAME, 'nvidia.com/gpu.present=true');
  await gpubaton.upgrade({ daemon: { gpus: 1 } });
  await slotsBecome(slots / 2);
  await waitFor(async () => (await published('uuid')).length === 1, PATIENCE);
  const [shared] = await published('uuid');

  const container = { resources: { limits: { 'nvidia.com/gpu': 1 } } };
  await pods.create(podOf('exclusive', {}, gated(BRIEF), { container }));
  await pods.allocated('exclusive');
  expect(await contexts()).toEqual(uuids.map((uuid) => (uuid === shared ? 0 : 1)));
  await pods.create(podOf('sharing', { memory: '2Gi' }, gated(BRIEF)));
  expect(assignedTo(await pods.allocated('sharing'))).toBe(shared);
  expect(await contexts()).toEqual([1, 1]);

  for (const name of ['exclusive', 'sharing']) {
    await pods.signal(name);
    expect(await pods.ended(name)).toMatchObject(COMPLETED);
  }
});
