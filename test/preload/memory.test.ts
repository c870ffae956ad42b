import { describe, expect, test } from '@jest/globals';
import { until } from './support/fake-daemon.js';
import { chanceToMisbehave, GiB, GPU0, GPU1, MiB, OUT, OUT_OF_MEMORY, setUp } from './support/puppet.js';

const declared = (bytes, more = {}) => ({ env: { GPUBATON_MEMORY: String(bytes), ...more } });
const pair = (low, high) => (BigInt(high) << 32n) | BigInt(low);
const ON_GPU0 = pair(1, 0);
const FLOAT4 = pair(0x20, 4);

const reports = (daemon, managed, fixed, contexts = 1, gpu = GPU0) =>
  until(() => daemon.totals(gpu) === `managed=${managed} fixed=${fixed} contexts=${contexts}`);

const refusal = (asked, limit, own, others) =>
  `out of memory on GPU 0: ${asked} more would exceed the declared ${limit} (this process has ${own}, ` +
  `others in its pod ${others}); raise gpubaton.io/memory or GPUBATON_MEMORY`;

describe('the limit', () => {
  test('a process gets exactly what it declared, and one line when it asks for more', async () => {
    const { app, daemon } = await setUp(declared(12 * GiB, { GPUBATON_WORKING_SET: String(GiB) }));
    expect(await app.ok('cuDeviceTotalMem_v2', OUT, 0)).toBe(12 * GiB);
    await app.ok('cuMemAlloc_v2', OUT, 100);
    const large = await app.ok('cuMemAlloc_v2', OUT, 12 * GiB - 100);
    expect(await app.call('cuMemGetInfo_v2', OUT, OUT)).toEqual([0, 0, 12 * GiB]);
    for (const bytes of [1, 2n ** 64n - 1n])
      expect(await app.call('cuMemAlloc_v2', OUT, bytes)).toEqual([OUT_OF_MEMORY, 0]);
    await app.warns(refusal('1 B', '12 GiB', '12 GiB', '0 B'));
    await daemon.hears('refused');
    expect(daemon.heard('refused')).toEqual([expect.stringMatching(/^refused gpu=[\da-f-]+$/)]);

    await app.ok('cuMemFree_v2', large);
    expect(await app.call('cuMemGetInfo_v2', OUT, OUT)).toEqual([0, 12 * GiB - 100, 12 * GiB]);
    expect(daemon.lines[0]).toBe(`hello version=1 limit=${12 * GiB} working-set=${GiB} evict=1`);
    expect(daemon.heard('acquire')).toEqual([]);
  });

  test("the pod's other processes count, down to the byte", async () => {
    const others = 3 * GiB + 5;
    const reserve = ({ id, managed }, reply) =>
      reply(`reserved id=${id} ok=${Number(others + Number(managed) <= 4 * GiB)} others=${others}`);
    const { app } = await setUp({ ...declared(4 * GiB), on: { reserve } });
    await app.ok('cuMemAlloc_v2', OUT, GiB - 10);
    expect(await app.call('cuMemGetInfo_v2', OUT, OUT)).toEqual([0, 5, 4 * GiB]);
    expect(await app.call('cuMemAlloc_v2', OUT, 6)).toEqual([OUT_OF_MEMORY, 0]);
    await app.warns(refusal('6 B', '4 GiB', '1023.99 MiB', '3 GiB'));
    await app.ok('cuMemAlloc_v2', OUT, 5);
  });

  test('with nothing declared, a process has the whole GPU and no more', async () => {
    const { app, daemon } = await setUp(declared(''));
    expect(await app.call('cuMemGetInfo_v2', OUT, OUT)).toEqual([0, 16 * GiB, 16 * GiB]);
    await app.ok('cuMemAlloc_v2', OUT, 16 * GiB);
    expect(await app.call('cuMemAllocManaged', OUT, 1.5 * MiB, 1)).toEqual([OUT_OF_MEMORY, 0]);
    await app.warns(
      'out of memory on GPU 0: 1.50 MiB more would exceed the 16 GiB that one process may have (it has 16 GiB); ' +
        "set GPUBATON_SINGLE_OVERSUB=1 to go beyond the GPU's size",
    );
    expect(daemon.lines[0]).toBe('hello version=1 evict=1');
  });

  test.each([
    { GPUBATON_SINGLE_OVERSUB: '1' },
    { NVSHARE_ENABLE_SINGLE_OVERSUB: '0' },
    { NVSHARE_ENABLE_SINGLE_OVERSUB: '' },
  ])('single-process oversubscription lifts that: %j', async (env) => {
    const { app, daemon } = await setUp({ env });
    await app.ok('cuMemAlloc_v2', OUT, 40 * GiB);
    await reports(daemon, 40 * GiB, 0);
  });

  test("our variable overrules nvshare's", async () => {
    const { app } = await setUp({ env: { GPUBATON_SINGLE_OVERSUB: '0', NVSHARE_ENABLE_SINGLE_OVERSUB: '1' } });
    expect(await app.call('cuMemAlloc_v2', OUT, 40 * GiB)).toEqual([OUT_OF_MEMORY, 0]);
    await app.warns(
      'out of memory on GPU 0: 40 GiB more would exceed the 16 GiB that one process may have (it has 0 B); ' +
        "set GPUBATON_SINGLE_OVERSUB=1 to go beyond the GPU's size",
    );
  });

  test('a size with a unit is named and ignored', async () => {
    const { app } = await setUp(declared('12Gi'));
    await app.warns('ignoring GPUBATON_MEMORY=12Gi: write a whole number of bytes, with no unit');
    expect(await app.ok('cuDeviceTotalMem_v2', OUT, 0)).toBe(16 * GiB);
  });

  test('each GPU has its own', async () => {
    const { app, daemon } = await setUp(declared(GiB));
    await app.ok('cuMemAlloc_v2', OUT, GiB);
    await app.ok('cuCtxCreate_v2', OUT, 0, 1);
    await app.ok('cuMemAlloc_v2', OUT, GiB);
    await reports(daemon, GiB, 0, 1, GPU1);
  });
});

describe('bookkeeping', () => {
  test('100,000 small blocks take one round trip for each 2 MiB, and all come back', async () => {
    const { app, daemon } = await setUp({ env: { DRIVER_QUIET: '1' } });
    await app.ok('allocate_and_free_many', 100_000, 512);
    expect(daemon.heard('reserve')).toHaveLength(Math.ceil((100_000 * 512) / (2 * MiB)));
    await reports(daemon, 0, 0);
  });

  test("the driver's own failures change nothing", async () => {
    const { app, daemon } = await setUp();
    const address = await app.ok('cuMemAlloc_v2', OUT, GiB);
    await app.call('driver_fail_next', OUT_OF_MEMORY);
    expect(await app.call('cuMemAlloc_v2', OUT, GiB)).toEqual([OUT_OF_MEMORY, 0]);
    await app.call('driver_fail_next', 700);
    expect(await app.call('cuMemFree_v2', address)).toEqual([700]);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(15 * GiB);
    await app.ok('cuMemFree_v2', address);
    await reports(daemon, 0, 0);
    expect(await app.callOn(1, 'cuMemAlloc_v2', OUT, GiB)).toEqual([201, 0]);
  });

  test('a pitched allocation is managed, with aligned rows', async () => {
    const { app } = await setUp();
    expect(await app.call('cuMemAllocPitch_v2', OUT, OUT, 1000, 10, 4)).toEqual([0, 0x1000, 1024]);
    expect(app.events()).toEqual(['cuMemAllocManaged 10240']);
  });

  test("GPUBATON_SWAP=0 keeps memory plain and fixed, except the application's own managed memory", async () => {
    const { app, daemon } = await setUp({ env: { GPUBATON_SWAP: '0' } });
    await app.ok('cuMemAlloc_v2', OUT, GiB);
    await app.ok('cuMemAllocAsync', OUT, GiB, 3);
    expect(app.events()).toEqual([`cuMemAlloc_v2 ${GiB}`, `cuMemAllocAsync ${GiB}`]);
    await app.ok('cuMemAllocManaged', OUT, 3 * GiB, 1);
    await reports(daemon, 3 * GiB, 2 * GiB);
  });

  test('a GPU that cannot swap gets plain memory, counted as fixed', async () => {
    const { app, daemon } = await setUp({ env: { DRIVER_CANNOT_SWAP: '1' } });
    await app.ok('cuMemAlloc_v2', OUT, GiB);
    await app.ok('cuMemAllocAsync', OUT, GiB, 3);
    expect(app.events()).toEqual([`cuMemAlloc_v2 ${GiB}`, `cuMemAllocAsync ${GiB}`]);
    await reports(daemon, 0, 2 * GiB);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(GiB);
  });

  test('cuMemCreate memory is fixed until both its handle and its mappings are gone', async () => {
    const { app, daemon } = await setUp();
    for (const address of [8 * GiB, 9 * GiB]) {
      const handle = await app.ok('cuMemCreate', OUT, GiB, [1, ON_GPU0], 0);
      await app.ok('cuMemMap', address, GiB, 0, handle, 0);
      await app.ok('cuMemRelease', handle);
    }
    await app.ok('cuMemCreate', OUT, GiB, [1, pair(2, 0)], 0);
    await reports(daemon, 0, 2 * GiB);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(14 * GiB);
    await app.ok('cuMemUnmap', 8 * GiB, 2 * GiB);
    await reports(daemon, 0, 0);
  });

  test.each([
    ['cuArrayCreate_v2', [1024, 1024, FLOAT4], 'cuArrayDestroy', 16],
    ['cuArray3DCreate_v2', [1024, 1024, 2, FLOAT4, 0], 'cuArrayDestroy', 32],
    ['cuMipmappedArrayCreate', [1024, 1024, 0, FLOAT4, 0], 'cuMipmappedArrayDestroy', 20],
  ])('%s is fixed', async (create, shape, destroy, mebibytes) => {
    const { app, daemon } = await setUp();
    const array = await app.ok(create, OUT, shape, 2);
    await reports(daemon, 0, mebibytes * MiB);
    await app.ok(destroy, array);
    await reports(daemon, 0, 0);
  });

  test('memory ends with its context, and only then', async () => {
    const { app, daemon } = await setUp();
    await app.ok('cuMemAlloc_v2', OUT, GiB);
    const context = await app.ok('cuCtxCreate_v2', OUT, 0, 0);
    await app.ok('cuMemAlloc_v2', OUT, 2 * GiB);
    await reports(daemon, 3 * GiB, 0, 2);
    await app.ok('cuCtxDestroy_v2', context);
    await reports(daemon, GiB, 0);

    await app.ok('cuCtxSetCurrent', await app.ok('cuDevicePrimaryCtxRetain', OUT, 0));
    await app.ok('cuDevicePrimaryCtxRelease_v2', 0);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(15 * GiB);
    await app.ok('cuDevicePrimaryCtxReset_v2', 0);
    await reports(daemon, 0, 0, 0);

    await app.ok('cuMemAlloc_v2', OUT, 4 * GiB);
    await reports(daemon, 4 * GiB, 0);
    await app.ok('cuDevicePrimaryCtxRelease_v2', 0);
    await reports(daemon, 0, 0, 0);
  });
});

describe('stream-ordered memory', () => {
  test('a free takes effect only after a sync, and another stream cannot have the block before', async () => {
    const { app, daemon } = await setUp();
    await app.call('driver_hold_syncs', 1);
    const address = await app.ok('cuMemAllocAsync', OUT, GiB, 3);
    await app.ok('cuMemFreeAsync', address, 3);
    expect(await app.ok('cuMemAllocAsync', OUT, GiB, 4)).not.toBe(address);
    await app.sees('sync');
    await chanceToMisbehave();
    await app.call('driver_hold_syncs', 0);
    await reports(daemon, GiB, 0);
    await app.sees('cuMemFree');
    expect(app.events().filter((event) => !event.startsWith('cuMemAllocManaged'))).toEqual([
      'sync 100',
      'synced 100',
      `cuMemFree_v2 ${address}`,
    ]);
  });

  test('an allocation at the limit waits for frees under way', async () => {
    const { app } = await setUp(declared(GiB));
    await app.ok('cuMemFreeAsync', await app.ok('cuMemAllocAsync', OUT, GiB, 3), 3);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(GiB);
    await app.ok('cuMemAllocAsync', OUT, GiB - 1, 4);
  });

  test('in a capture it stays with the graph, while other streams get managed blocks and reuse them', async () => {
    const { app, daemon } = await setUp();
    await app.ok('cuStreamBeginCapture_v2', 3, 0);
    const inGraph = await app.ok('cuMemAllocAsync', OUT, GiB, 3);
    const beside = await app.ok('cuMemAllocAsync', OUT, 2 * GiB, 4);
    await reports(daemon, 2 * GiB, GiB);
    await app.ok('cuMemFreeAsync', inGraph, 3);
    await app.ok('cuMemFreeAsync', beside, 4);
    expect(await app.ok('cuMemAllocAsync', OUT, 2 * GiB, 4)).toBe(beside);
    expect(app.events('cu')).toEqual([
      `cuMemAllocAsync ${GiB}`,
      `cuMemAllocManaged ${2 * GiB}`,
      `cuMemFreeAsync ${inGraph}`,
    ]);
  });

  test("it goes to the stream's GPU", async () => {
    const { app, daemon } = await setUp();
    await app.ok('cuMemAllocAsync', OUT, GiB, 9);
    await reports(daemon, GiB, 0, 1, GPU1);
    expect(await app.ok('cuCtxGetCurrent', OUT)).toBe(0x100);
  });

  test.each([
    ['an ordinary pool is replaced', [1, ON_GPU0], 'cuMemAllocManaged', 15],
    ['a pool that can be exported is fixed', [pair(1, 1), ON_GPU0], 'cuMemAllocFromPoolAsync', 15],
    ['a pool on the host is not counted', [1, pair(2, 0)], 'cuMemAllocFromPoolAsync', 16],
  ])('%s', async (_title, properties, reached, free) => {
    const { app } = await setUp();
    await app.ok('cuMemAllocFromPoolAsync', OUT, GiB, await app.ok('cuMemPoolCreate', OUT, properties), 3);
    expect(app.events('cuMemAlloc')).toEqual([`${reached} ${GiB}`]);
    expect(await app.ok('cuMemGetInfo_v2', OUT, OUT)).toBe(free * GiB);
  });
});
