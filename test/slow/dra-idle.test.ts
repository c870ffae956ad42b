// `gpubaton daemon --dra --wait-for-gpus` on a node whose GPUs go and come back.
import { existsSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { DRA_SERVICE } from '../../src/node-daemon/dra/plugin/protocol.js';
import { SLICES_PATH } from '../../src/node-daemon/dra/slices/pool.js';
import { callKubelet } from '../../src/node-daemon/kubelet/unary-call.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { SIMGPU_DIR } from '../../src/system/native/paths.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { scratchDir, startCli, waitFor } from '../support/processes.js';
import { NODE, resultOn } from '../node-daemon/dra-fixtures.js';

async function makeNode() {
  const [root, kubeletDir, cdiDir, api] = [scratchDir(), scratchDir(), scratchDir(), await startFakeApiServer()];
  api.put(`/api/v1/nodes/${NODE}`);
  const gpus = await createSimulatedGpus({ directory: root, gpus: [{ model: 'Tesla T4', memory: 16 * GiB }] });
  // An unloadable file ends the search, so this holds on a machine with a real driver too.
  writeFileSync(join(root, 'libnvidia-ml.so.1'), '');
  const registry = join(kubeletDir, 'plugins_registry');

  async function start(env, message) {
    const daemon = startCli(
      [
        ...['daemon', '--dra', '--wait-for-gpus', '--node-name', NODE, '--kubeconfig', api.kubeconfig],
        ...['--socket-dir', join(root, 'run'), '--library-dir', join(root, 'lib')],
        ...['--kubelet-dir', kubeletDir, '--cdi-dir', cdiDir, '--kernel-root', root],
      ],
      { env },
    );
    await waitFor(() => daemon.stderr.includes(message));
    return daemon;
  }

  const forClaim = (method) => async (name) => {
    const request = { claims: [{ namespace: 'default', name, uid: name }] };
    const patience = { timeoutMs: 30_000, signal: new AbortController().signal };
    return (await callKubelet(join(registry, readdirSync(registry)[0]), method, request, patience)).claims[name].error;
  };
  return {
    api,
    cdiDir,
    registry,
    startWithDriver: () => start(gpus.env, '"listening"'),
    startWithout: () => start({ ...gpus.env, LD_LIBRARY_PATH: `${root}/driver:${root}` }, 'found no GPU'),
    installDriver: () => symlinkSync(SIMGPU_DIR, join(root, 'driver')),
    devices: () => api.list(SLICES_PATH).flatMap(({ spec }) => spec.devices ?? []),
    allocate: (name, device) =>
      api.put(`/apis/resource.k8s.io/v1/namespaces/default/resourceclaims/${name}`, {
        metadata: { uid: name },
        status: { allocation: { devices: { results: [resultOn(0, { device })] } } },
      }),
    prepare: forClaim(DRA_SERVICE.NodePrepareResources),
    unprepare: forClaim(DRA_SERVICE.NodeUnprepareResources),
  };
}

test('without its driver it lets pods end and offers nothing, until the driver is back', async () => {
  const node = await makeNode();
  const first = await node.startWithDriver();
  const { name: device } = await waitFor(() => node.devices()[0]);
  for (const name of ['old', 'new']) node.allocate(name, device);
  expect(await node.prepare('old')).toBe('');
  await first.stop();

  const second = await node.startWithout();
  expect(readdirSync(node.registry)).toHaveLength(1);
  expect(await node.prepare('new')).toContain('this node no longer has the device');
  expect(await node.prepare('old')).toContain("this node's gpubaton daemon sees no GPU");
  expect([await node.unprepare('old'), readdirSync(node.cdiDir)]).toEqual(['', []]);
  await waitFor(() => node.devices().length === 0);
  await second.stop();

  // The kubelet also unprepares a claim that was refused, of which there is no record.
  const third = await node.startWithout();
  expect(await node.unprepare('new')).toBe('');
  node.installDriver();
  await waitFor(() => node.devices().length > 0);
  expect([readdirSync(node.registry).length, await node.prepare('new')]).toEqual([1, '']);
  await third.stop();
  expect([(await second.done).code, (await third.done).code]).toEqual([0, 0]);
}, 60_000);

test('while the operator has the GPUs, claims are unprepared and none is prepared, by a new daemon too', async () => {
  const node = await makeNode();
  const first = await node.startWithDriver();
  const { name: device } = await waitFor(() => node.devices()[0]);
  for (const name of ['old', 'new']) node.allocate(name, device);
  expect(await node.prepare('old')).toBe('');
  const setState = (state) =>
    node.api.patch(`/api/v1/nodes/${NODE}`, { metadata: { labels: { 'nvidia.com/mig.config.state': state } } });
  setState('pending');
  await waitFor(() => first.stderr.includes('released the GPUs'));
  await waitFor(() => node.devices().every(({ taints }) => taints?.length > 0));
  await first.stop();

  const second = await node.startWithDriver();
  expect(await node.prepare('new')).toContain('released for maintenance: the MIG layout is being changed');
  expect([await node.unprepare('old'), readdirSync(node.cdiDir)]).toEqual(['', []]);
  setState('success');
  await waitFor(() => node.devices().some(({ taints }) => !taints));
  expect(await node.prepare('new')).toBe('');
  await second.stop();
});

test('beside a daemon that has the GPUs it leaves the kubelet alone', async () => {
  const node = await makeNode();
  const working = await node.startWithDriver();
  const sockets = readdirSync(node.registry);
  const idle = await node.startWithout();
  expect(readdirSync(node.registry)).toEqual(sockets);
  await Promise.all([idle.stop(), working.stop()]);
});

test('on a node that never had a GPU it leaves the kubelet alone, and only reads its own node', async () => {
  const { api, registry, startWithout } = await makeNode();
  await (await startWithout()).stop();
  const others = api.requests.filter(({ method, path }) => method !== 'GET' || !/\/(gpu)?nodes\b/.test(path));
  expect([existsSync(registry), others]).toEqual([false, []]);
});
