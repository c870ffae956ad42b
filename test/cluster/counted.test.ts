// Pods that were written for nvshare or for NVIDIA's time-slicing, on the real chart.
import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { L4, T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, NAMESPACE, prepareCluster } from './install/installation.js';
import { assignedTo, COMPLETED, gated, hasEnded, PATIENCE, podOf, workload } from './install/pods.js';
import { PRODUCT_IMAGE } from './install/product-image.js';
import { overlapping, turnsOf } from './install/turns.js';

const FIVE = readFileSync(`${PACKAGE_ROOT}/examples/config/time-slicing.yaml`, 'utf8');
const CONFIGS = {
  five: FIVE,
  two: FIVE.replace('replicas: 5', 'replicas: 2'),
  cdi: `${FIVE.replace('replicas: 5', 'replicas: 3')}flags: { plugin: { deviceListStrategy: cdi-cri } }`,
  renamed: FIVE.replace('renameByDefault: false', 'renameByDefault: true'),
};
const LARGE = '--memory 12Gi --steps 20';

let gpubaton, pods;

beforeAll(async () => {
  gpubaton = await prepareCluster({ gpus: [T4, ...Array(7).fill(L4)] });
  ({ pods } = gpubaton);
  await gpubaton.addNamespace(NAMESPACE);
  const metadata = { name: 'time-slicing', namespace: NAMESPACE };
  await gpubaton.cluster.apply({ apiVersion: 'v1', kind: 'ConfigMap', metadata, data: CONFIGS });
  await gpubaton.install({
    nvshare: { enabled: true, socket: true },
    timeSlicing: { configMap: 'time-slicing', default: 'five' },
    webhook: { replicas: 1 },
    scheduler: { replicas: 1 },
  });
}, INSTALL_TIMEOUT_MS);

const asking = (name, limits, script) => podOf(name, {}, script, { container: { resources: { limits } } });
const becomes = (resource, count) => waitFor(async () => (await gpubaton.allocatable(resource)) === count, PATIENCE);
const countedPods = async () => (await gpubaton.gpuNode()).status.countedPods ?? [];
const choose = (name) =>
  gpubaton.kubectl('label', '--overwrite', 'node', NODE_NAME, `nvidia.com/device-plugin.config=${name}`);

function labelled(product, replicas) {
  const expected = { 'nvidia.com/gpu.product': product, 'nvidia.com/gpu.replicas': replicas };
  return waitFor(async () => {
    expect((await gpubaton.get(`/api/v1/nodes/${NODE_NAME}`)).metadata.labels).toMatchObject(expected);
    return true;
  }, PATIENCE);
}

test('8 GPUs with 5 replicas advertise 40, and a pod may ask for only one', async () => {
  await becomes('nvidia.com/gpu', 40);
  await becomes('nvshare.com/gpu', 80);
  await labelled('Tesla-T4-SHARED', '5');
  expect(await pods.run(asking('one', { 'nvidia.com/gpu': 1 }, workload('--memory 1Gi --steps 2')))).toMatchObject(
    COMPLETED,
  );
  expect(turnsOf(await gpubaton.status(), ['default/one'])).not.toEqual([]);
  await pods.create(asking('two', { 'nvidia.com/gpu': 2 }, 'true'));
  expect((await pods.until('two', hasEnded)).status.message).toContain('failRequestsGreaterThanOne is set; ask for 1');
  await waitFor(async () => (await countedPods()).length === 0, PATIENCE);
});

test('relabelling the node changes what it advertises, with no restart', async () => {
  const [{ metadata }] = await gpubaton.component('daemon');
  await choose('two');
  await becomes('nvidia.com/gpu', 16);
  await labelled('Tesla-T4-SHARED', '2');
  await choose('renamed');
  await becomes('nvidia.com/gpu.shared', 40);
  await becomes('nvidia.com/gpu', 0);
  await labelled('Tesla-T4', '5');
  expect((await gpubaton.system.get(metadata.name)).status.containerStatuses).toMatchObject([{ restartCount: 0 }]);
});

test('with a CDI strategy, the runtime itself gives a pod its GPU', async () => {
  await gpubaton.node.generateCdiSpec();
  await choose('cdi');
  await becomes('nvidia.com/gpu', 24);
  const script = `echo was=$NVIDIA_VISIBLE_DEVICES; ${workload('--memory 1Gi --steps 2')}`;
  expect(await pods.run(asking('by-cdi', { 'nvidia.com/gpu': 1 }, script))).toMatchObject({
    ...COMPLETED,
    logs: expect.stringContaining('was=void'),
  });
  expect(turnsOf(await gpubaton.status(), ['default/by-cdi'])).not.toEqual([]);
  await waitFor(async () => (await countedPods()).length === 0, PATIENCE);
});

test('an unchanged nvshare pod takes turns with an annotated one, and its leaving makes room', async () => {
  const [t4] = gpubaton.gpus.uuids;
  const written = asking('old', { 'nvshare.com/gpu': 1 }, gated(LARGE));
  await pods.create(written);
  const old = await pods.allocated('old');
  expect([old.spec.schedulerName, old.spec.containers[0].env]).toEqual(['default-scheduler', undefined]);
  await waitFor(async () => (await countedPods()).length > 0, PATIENCE);
  expect(await countedPods()).toEqual([{ namespace: 'default', name: 'old', gpus: [t4], library: true }]);

  await pods.create(podOf('wary', { memory: '2Gi', 'gpu-model': 'T4', 'max-thrash-risk': '0' }, 'true'));
  expect(await pods.refusal('wary')).toContain('thrash risk');
  await pods.create(podOf('new', { memory: '12Gi', 'gpu-model': 'T4' }, gated(LARGE)));
  expect(assignedTo(await pods.allocated('new'))).toBe(t4);

  await Promise.all(['old', 'new'].map((name) => pods.signal(name)));
  for (const name of ['old', 'new']) expect(await pods.ended(name)).toMatchObject(COMPLETED);
  const turns = turnsOf(await gpubaton.status(), ['default/old', 'default/new']);
  expect(new Set(turns.map(({ tenant, gpus }) => `${tenant} ${gpus}`))).toEqual(
    new Set([`default/old ${t4}`, `default/new ${t4}`]),
  );
  expect(overlapping(turns)).toEqual([]);
  expect(await pods.ended('wary')).toMatchObject({ phase: 'Succeeded' });
});

test("a pod with nvshare's socket mounted, as nvshare's plugin does it, takes the lock under its own name", async () => {
  const path = '/var/run/nvshare/scheduler.sock';
  // REGISTER, answered by SCHED_ON; then REQ_LOCK, answered by LOCK_OK.
  const client = `
    const socket = net.connect('${path}');
    const send = (type) => socket.write(Buffer.alloc(537).fill(type, 0, 1));
    socket.on('data', ([type]) => (type === 2 ? send(4) : process.exit(type === 5 ? 0 : 1)));
    send(1);`;
  const pod = podOf('unmoved', {}, '', {
    container: {
      image: `${PRODUCT_IMAGE.repository}:${PRODUCT_IMAGE.tag}`,
      command: ['node', '-e', client],
      volumeMounts: [{ name: 'socket', mountPath: path, readOnly: true }],
    },
  });
  pod.spec.volumes.push({ name: 'socket', hostPath: { path, type: 'Socket' } });
  expect(await pods.run(pod)).toMatchObject({ phase: 'Succeeded' });
  await waitFor(async () => turnsOf(await gpubaton.status(), ['default/unmoved']).length > 0, PATIENCE);
});

test("the daemon's token writes the sharing labels of its own node, and nothing else", async () => {
  const [{ metadata }] = await gpubaton.component('daemon');
  const token = await gpubaton.kubectl(
    ...['create', 'token', 'gpubaton-daemon', '--bound-object-kind=Pod', `--bound-object-name=${metadata.name}`],
  );
  await gpubaton.cluster.apply({ apiVersion: 'v1', kind: 'Node', metadata: { name: 'other' } });
  const patch = (node, body) =>
    gpubaton.kubectl('patch', 'node', node, '--dry-run=server', `--token=${token.trim()}`, '-p', JSON.stringify(body));
  const labels = (labels) => ({ metadata: { labels } });

  await patch(NODE_NAME, labels({ 'nvidia.com/gpu.replicas': '9' }));
  await expect(patch('other', labels({ 'nvidia.com/gpu.replicas': '9' }))).rejects.toThrow('only its own node');
  await expect(patch(NODE_NAME, labels({ pool: 'a' }))).rejects.toThrow('may not write the label pool');
  await expect(patch(NODE_NAME, labels({ 'kubernetes.io/os': null }))).rejects.toThrow('the label kubernetes.io/os');
  for (const body of [{ spec: { unschedulable: true } }, { metadata: { annotations: { a: 'b' } } }]) {
    await expect(patch(NODE_NAME, body)).rejects.toThrow('nothing of a node but labels');
  }
});
