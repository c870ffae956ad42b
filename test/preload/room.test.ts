// Making room among mapped memory, with the daemon's own lock service.
import { expect, test } from '@jest/globals';
import { EXPORTABLE, MappedTenant } from './support/mapped-tenant.js';
import { GiB, MiB, OUT, OUT_OF_MEMORY } from './support/puppet.js';
import { CUDA, puppetOn, simulatedNode, withContext } from './support/simulated-node.js';

const SMALL_GPU = [{ model: 'Tesla T4', memory: 4 * GiB, reserved: 0 }];

async function serverOn(node, bytes = undefined) {
  const app = await (await node.pod('server')).cuda();
  const server = Object.assign(new MappedTenant(), { app });
  const memory = await server.fill(bytes ?? (await app.ok('cuMemGetInfo_v2', OUT, OUT)));
  return { expectIntact: () => server.expectIntact(memory) };
}

test('a server that maps all that is free leaves room for two contexts, and a third is refused', async () => {
  const node = await simulatedNode(SMALL_GPU);
  const server = await serverOn(node);
  for (const name of ['a', 'b']) await (await node.pod(name)).cuda();
  const third = (await node.pod('c')).start();
  await third.ok('cuInit', 0);
  expect(await third.call('cuDevicePrimaryCtxRetain', OUT, 0)).toEqual([OUT_OF_MEMORY, 0]);
  await third.warns(
    "out of memory on GPU 0: 300 MiB more that cannot be swapped would leave no room for another tenant's mapped " +
      'memory; use another GPU, or give that tenant a lower gpubaton.io/memory',
  );
  await server.expectIntact();
});

test('an allocation during a capture gets its room from a neighbour that is running', async () => {
  const node = await simulatedNode(SMALL_GPU);
  const app = await (await node.pod('capturing')).cuda();
  const stream = await app.ok('cuStreamCreate', OUT, 1);
  await app.ok('cuStreamBeginCapture_v2', stream, 0);
  const server = await serverOn(node, 2.5 * GiB);
  await app.ok('cuMemCreate', OUT, 2 * GiB, EXPORTABLE, 0);
  await app.ok('cuStreamEndCapture', stream, OUT);
  await server.expectIntact();
});

test.each([
  ['a context', ['cuCtxCreate_v2', OUT, 0, 0]],
  ['plain memory', ['cuMemAlloc_v2', OUT, 300 * MiB]],
])('%s gets room although memory that the daemon cannot see has filled the GPU', async (_what, call) => {
  const node = await simulatedNode(SMALL_GPU);
  const app = await (await node.pod('newcomer', { GPUBATON_SWAP: '0' })).cuda();
  await serverOn(node, 2 * GiB);
  const outsider = await withContext(puppetOn(node.gpus, [CUDA], { LD_PRELOAD: '' }));
  await outsider.ok('cuMemAlloc_v2', OUT, await outsider.ok('cuMemGetInfo_v2', OUT, OUT));
  await app.ok(...call);
});

test('an allocation that no eviction can help fails without taking a turn', async () => {
  const node = await simulatedNode(SMALL_GPU);
  const app = await (await node.pod('plain', { GPUBATON_SWAP: '0', GPUBATON_DEBUG: '1' })).cuda();
  expect(await app.call('cuMemAlloc_v2', OUT, 4000 * MiB)).toEqual([OUT_OF_MEMORY, 0]);
  await app.end();
  app.expectedStderr = app.process.stderr;
  expect(app.process.stderr).toContain('short=1');
  expect(app.process.stderr).not.toContain('acquire');
});
