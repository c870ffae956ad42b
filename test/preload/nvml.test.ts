import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { FREE_MEMORY_MARGIN } from '../../src/lock/available-memory.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { gpuKey } from '../../src/node-daemon/clients/lock-service.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { machine, T4 } from '../simgpu/support.js';
import { scratchDir } from '../support/processes.js';
import { PLAIN_SIMGPU } from './support/build.js';
import { FakeDaemon, until } from './support/fake-daemon.js';
import { GiB, OUT } from './support/puppet.js';
import { CUDA, NVML, nvmlMemory, puppetOn, RESERVED, simulatedNode, withContext } from './support/simulated-node.js';

const LIMITED = { GPUBATON_MEMORY: String(4 * GiB) };
const WAYS = [1, 2].flatMap((version) => [true, false].map((linked) => ({ version, linked })));
const limitedTo4 = (used) => ({ total: 4 * GiB, used, free: 4 * GiB - used, reserved: 0 });

test("every way of asking shows the pod's limit, and the use of all its processes and no others", async () => {
  const { pod, uuid } = await simulatedNode();
  const [ours, theirs] = [await pod('a', LIMITED), await pod('b')];
  const [first, second, neighbour] = await Promise.all([ours.cuda(), ours.cuda(), theirs.cuda()]);
  await first.ok('cuMemAlloc_v2', OUT, GiB);
  await second.ok('cuMemAlloc_v2', OUT, 2 * GiB);
  await neighbour.ok('cuMemAlloc_v2', OUT, 8 * GiB);
  for (const app of [first, ours.monitor()])
    for (const way of WAYS) expect([way, await nvmlMemory(app, uuid, way)]).toEqual([way, limitedTo4(3 * GiB)]);
  expect(await first.call('cuMemGetInfo_v2', OUT, OUT)).toEqual([0, GiB, 4 * GiB]);
});

test('with nothing declared it agrees with CUDA, and what is neither used nor free is reserved', async () => {
  const { pod, uuid } = await simulatedNode();
  const ours = await pod('a');
  const app = await ours.cuda();
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  const [, free, total] = await app.call('cuMemGetInfo_v2', OUT, OUT);
  expect([total, await app.ok('cuDeviceTotalMem_v2', OUT, 0)]).toEqual(Array(2).fill(16 * GiB - RESERVED));
  const reserved = CONTEXT_MEMORY + FREE_MEMORY_MARGIN;
  for (const asker of [app, ours.monitor()]) {
    expect(await nvmlMemory(asker, uuid)).toEqual({ total, used: GiB, free, reserved });
    expect(await nvmlMemory(asker, uuid, { version: 1 })).toMatchObject({ total, used: GiB + reserved, free });
  }
});

test('a claim is shown on its own GPU, with the use of every pod that shares it', async () => {
  const { pod, gpus } = await simulatedNode(Array(2).fill({ ...T4, reserved: RESERVED }));
  const claim = { GPUBATON_CLAIM_7: `${gpuKey(gpus.uuids[1])},${4 * GiB},${4 * GiB}` };
  await (await (await pod('a', claim)).cuda(1)).ok('cuMemAlloc_v2', OUT, GiB);
  const monitor = (await pod('b', claim)).monitor();
  expect(await nvmlMemory(monitor, gpus.uuids[1])).toEqual(limitedTo4(GiB));
  expect(await nvmlMemory(monitor, gpus.uuids[0])).toMatchObject({ total: 16 * GiB - RESERVED, used: 0 });
});

test('a MIG instance has its own figures', async () => {
  const instance = { profile: '3g.20gb', memory: 20 * GiB };
  const { pod, gpus } = await simulatedNode([{ model: 'NVIDIA A100', memory: 40 * GiB, mig: [instance, instance] }]);
  const [, first, second] = gpus.uuids;
  await (await (await pod('a', { ...LIMITED, NVIDIA_VISIBLE_DEVICES: second })).cuda()).ok('cuMemAlloc_v2', OUT, GiB);
  const monitor = (await pod('a', LIMITED)).monitor();
  expect(await nvmlMemory(monitor, first)).toEqual(limitedTo4(0));
  expect(await nvmlMemory(monitor, second)).toEqual(limitedTo4(GiB));
});

test.each([{ GPUBATON_NVML: '0' }, { GPUBATON_ASSIGNED: 'GPU-other' }])('%j shows the GPU itself', async (env) => {
  const { pod, uuid } = await simulatedNode();
  const monitor = (await pod('a', LIMITED)).monitor(env);
  for (const way of WAYS) expect(await nvmlMemory(monitor, uuid, way)).toMatchObject({ total: 16 * GiB });
});

describe('a process that only reads NVML', () => {
  async function monitorOf(on) {
    const [gpus, daemon] = [await machine(), await new FakeDaemon().start()];
    Object.assign(daemon.on, on);
    const monitor = puppetOn(gpus, [], { ...LIMITED, GPUBATON_SOCKET_DIR: daemon.dir });
    return { daemon, monitor, read: () => nvmlMemory(monitor, gpus.uuids[0]) };
  }

  test('is no tenant, loads no driver, and keeps no thread or socket', async () => {
    const { daemon, monitor, read } = await monitorOf({});
    const resources = () =>
      Promise.all(['task', 'fd'].map((kind) => monitor.call('count_entries', `=/proc/self/${kind}`)));
    await read();
    const before = await resources();
    await read();
    expect(await resources()).toEqual(before);
    expect(before[0]).toEqual(await puppetOn({}, [], {}).call('count_entries', '=/proc/self/task'));
    expect(await monitor.call('is_loaded', `=${CUDA}`)).toEqual([0]);
    expect(daemon.lines).toEqual(Array(2).fill(expect.stringMatching(/^query gpu=\S+$/)));
    await until(() => daemon.sockets.every(({ closed }) => closed));
  });

  test("learns the pod's use from a daemon that does not know `query`", async () => {
    const reserve = ({ id }, reply) => reply(`reserved id=${id} ok=1 others=${GiB}`);
    const { daemon, read } = await monitorOf({ query: undefined, reserve });
    expect(await read()).toEqual(limitedTo4(GiB));
    await until(() => daemon.sockets.every(({ closed }) => closed));
  });

  test.each([
    ['is silent', { query: undefined, ping: undefined }],
    ['talks nonsense', { query: (_fields, reply) => reply(`memory others=x ${'y'.repeat(5000)}`) }],
  ])('still sees the limit if the daemon %s', async (_title, on) => {
    expect(await (await monitorOf(on)).read()).toEqual(limitedTo4(0));
  });
});

test('without a daemon a process knows its own use, and a forked child can ask too', async () => {
  const gpus = await machine();
  const app = await withContext(puppetOn(gpus, [CUDA], { ...LIMITED, GPUBATON_SOCKET_DIR: scratchDir() }));
  await app.ok('cuMemAlloc_v2', OUT, GiB + 1);
  expect(await nvmlMemory(app, gpus.uuids[0])).toEqual(limitedTo4(GiB + 1));
  await app.ok('nvml_total_in_child_is', `=${gpus.uuids[0]}`, 4 * GiB);
});

test.each([
  [[], 0],
  [[NVML], 1],
])('with %j loaded, a search of the process finds as much as without the library', async (libraries, found) => {
  const app = puppetOn(await machine(), libraries, {});
  for (const name of ['nvmlDeviceGetMemoryInfo', 'nvmlDeviceGetMemoryInfo_v2'])
    expect(await app.call('is_findable', `=${name}`)).toEqual([found]);
});

test('a node daemon that has the library preloaded still sees the whole GPU', async () => {
  const plain = { LD_LIBRARY_PATH: PLAIN_SIMGPU, LD_PRELOAD: join(PLAIN_SIMGPU, '../libgpubaton.so') };
  const daemon = await startDaemonProcess({ ...(await machine()).env, ...LIMITED, ...plain });
  expect((await daemon.control.status()).gpus).toMatchObject([{ memoryBytes: 16 * GiB }]);
});
