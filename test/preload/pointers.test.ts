import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { T4 } from '../simgpu/support.js';
import { scratchDir } from '../support/processes.js';
import { MiB, OUT } from './support/puppet.js';
import { simulatedNode } from './support/simulated-node.js';

const INVALID_VALUE = 1;
const ATTRIBUTES = { type: 2, hostPointer: 4, managed: 8, ordinal: 9, ipcCapable: 10 };
const MEMPOOL_HANDLE = 17;
const NO_SWAP = { GPUBATON_SWAP: '0' };

/** What both calls say, with the pointer's own value left out. */
async function describePointer(app, address) {
  const answers = { together: await app.call('describe_pointer', address, OUT, OUT, OUT, OUT, OUT) };
  for (const [name, attribute] of Object.entries(ATTRIBUTES))
    answers[name] = await app.call('cuPointerGetAttribute', OUT, attribute, address);
  return JSON.parse(JSON.stringify(answers).replaceAll(String(address), '"itself"'));
}

describe('attributes', () => {
  test('a converted pointer is described as plain memory is, except that it has no IPC', async () => {
    const { pod } = await simulatedNode([T4, T4]);
    const [app, plain] = [await (await pod('a')).cuda(1), await (await pod('b', NO_SWAP)).cuda(1)];
    const expected = await describePointer(plain, await plain.ok('cuMemAlloc_v2', OUT, MiB));
    expect(expected).toMatchObject({ managed: [0, 0], ordinal: [0, 1], ipcCapable: [0, 1] });

    const [linear, ordered] = [await app.ok('cuMemAlloc_v2', OUT, MiB), await app.ok('cuMemAllocAsync', OUT, MiB, 0)];
    for (const address of [linear, linear + MiB - 1, ordered + 1])
      expect(await describePointer(app, address)).toEqual({ ...expected, ipcCapable: [0, 0] });

    const poolOf = (address) => app.ok('cuPointerGetAttribute', OUT, MEMPOOL_HANDLE, address);
    expect([await poolOf(linear), await poolOf(ordered)]).toEqual([0, await app.ok('cuDeviceGetMemPool', OUT, 1)]);

    // The free cannot finish while a capture keeps the library from syncing.
    const stream = await app.ok('cuStreamCreate', OUT, 1);
    await app.ok('cuStreamBeginCapture_v2', stream, 2);
    await app.ok('cuMemFreeAsync', ordered, 0);
    expect(await describePointer(app, ordered + 1)).toEqual({ ...expected, ipcCapable: [0, 0] });
    await app.ok('cuStreamEndCapture', stream, OUT);
  });

  test("the application's own managed memory, and addresses that are not CUDA's, are described as they are", async () => {
    const app = await (await (await simulatedNode()).pod('a')).cuda();
    expect(await describePointer(app, (await app.ok('cuMemAllocManaged', OUT, MiB, 1)) + 8)).toMatchObject({
      together: [0, 2, 1, 0, 'itself', 'itself'],
      managed: [0, 1],
      hostPointer: [0, 'itself'],
    });
    expect(await app.call('cuPointerGetAttribute', OUT, ATTRIBUTES.managed, 4096)).toEqual([INVALID_VALUE, 0]);
    expect(await app.call('describe_pointer', 4096, OUT, OUT, OUT, OUT, OUT)).toEqual([0, 0, 0, 0, 0, 0]);
  });
});

describe('IPC', () => {
  test('fails on converted memory, with one line that names the way out', async () => {
    const app = await (await (await simulatedNode()).pod('a')).cuda();
    const exported = (address) => app.call('export_to', `=${join(scratchDir(), 'handle')}`, address);
    expect(await exported(await app.ok('cuMemAllocManaged', OUT, MiB, 1))).toEqual([INVALID_VALUE]);
    expect(app.process.stderr).toBe('');
    const address = await app.ok('cuMemAlloc_v2', OUT, MiB);
    expect([await exported(address), await exported(address)]).toEqual([[INVALID_VALUE], [INVALID_VALUE]]);
    await app.warns(
      'CUDA IPC cannot share memory that gpubaton swaps; set gpubaton.io/swap: "false" on the pod, ' +
        "swap: false in its claim's GpuConfig, or GPUBATON_SWAP=0",
    );
  });

  test('works under GPUBATON_SWAP=0, in both directions, and the memory is counted once', async () => {
    const ours = await (await simulatedNode()).pod('a', { ...NO_SWAP, GPUBATON_MEMORY: String(8 * MiB) });
    const [owner, guest] = await Promise.all([ours.cuda(), ours.cuda()]);
    const handle = `=${join(scratchDir(), 'handle')}`;
    const address = await owner.ok('cuMemAlloc_v2', OUT, 6 * MiB);
    await owner.ok('cuMemcpyHtoD_v2', address + MiB, [41], 8);
    await owner.ok('export_to', handle, address);

    const imported = await guest.ok('import_from', handle, OUT);
    expect(await guest.ok('cuMemcpyDtoH_v2', OUT, imported + MiB, 8)).toBe(41);
    await guest.ok('cuMemcpyHtoD_v2', imported, [42], 8);
    expect(await owner.ok('cuMemcpyDtoH_v2', OUT, address, 8)).toBe(42);
    expect(await guest.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(2 * MiB);
    await guest.ok('cuIpcCloseMemHandle', imported);
  });
});
