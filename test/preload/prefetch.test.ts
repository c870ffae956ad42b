import { dirname } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { runWorkload } from '../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { machine } from '../simgpu/support.js';
import { compile } from './support/build.js';
import { FakeDaemon } from './support/fake-daemon.js';
import { chanceToMisbehave, GiB, MiB, OUT, PRIMARY, setUp } from './support/puppet.js';

function askForPrefetch(daemon) {
  daemon.on.acquire = (_fields, reply) => reply(`${daemon.nextGrant()} prefetch=1`);
  return daemon;
}

async function prefetching(options = {}) {
  const { app, daemon } = await setUp({ threads: 3, ...options });
  return { app, daemon: askForPrefetch(daemon) };
}

/** Its first batch is under way, and a launch waits behind it. */
async function midway(sizes = [3 * GiB]) {
  const { app, daemon } = await prefetching();
  const blocks = [];
  for (const size of sizes) blocks.push(await app.ok('cuMemAlloc_v2', OUT, size));
  await app.call('driver_hold_syncs', 1);
  const launched = app.launch(1);
  await app.sees('sync');
  return { app, daemon, blocks, launched };
}

const hex = (number) => number.toString(16);
const moves = (app) => app.events('cuMemPrefetch');
const kinds = (app) => app.events().map((event) => event.split(' ')[0]);

describe('on the simulated GPU', () => {
  async function counters(workload, env = {}, asked = true) {
    const gpus = await machine();
    const daemon = await new FakeDaemon().start();
    if (asked) askForPrefetch(daemon);
    const preload = { LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: daemon.dir };
    const result = await runWorkload({ steps: 1, ...workload }, { ...gpus.env, ...preload, ...env });
    expect(result).toMatchObject({ outcome: 'ok', stderr: '' });
    return gpus.gpu();
  }

  test('memory comes in bulk and not by faults, if the grant says so', async () => {
    expect(await counters({ memory: 3 * GiB })).toMatchObject({ prefetchedBytes: 3 * GiB, faultedBytes: 0 });
    expect(await counters({ memory: 3 * GiB }, {}, false)).toMatchObject({ prefetchedBytes: 0, faultedBytes: 3 * GiB });
  });

  test.each([
    ['the working set', { memory: 3 * GiB, workingSet: GiB }, { GPUBATON_WORKING_SET: String(GiB) }],
    ['the GPU', { memory: 17 * GiB, workingSet: GiB }, { GPUBATON_SINGLE_OVERSUB: '1' }],
  ])('memory larger than %s is left to faults', async (_limit, workload, env) => {
    expect(await counters(workload, env)).toMatchObject({ prefetchedBytes: 0 });
  });
});

test("each block goes to its own GPU in its own context, but for small ones and the application's own", async () => {
  const { app } = await prefetching();
  const first = await app.ok('cuMemAlloc_v2', OUT, MiB);
  await app.ok('cuMemAlloc_v2', OUT, 4096);
  await app.ok('cuMemAllocManaged', OUT, MiB, 1);
  await app.ok('cuCtxCreate_v2', OUT, 0, 1);
  const second = await app.ok('cuMemAlloc_v2', OUT, 2 * MiB);
  await app.launch();
  await app.sees('cuLaunch');
  expect(app.events().filter((event) => /^(cuMemPrefetch|synced)/.test(event))).toEqual([
    `cuMemPrefetchAsync_v2 ${hex(first)} 100000 1 0 1`,
    `synced ${hex(PRIMARY)}`,
    `cuMemPrefetchAsync_v2 ${hex(second)} 200000 100000001 0 1`,
    'synced 201',
  ]);
  expect(kinds(app).at(-1)).toBe('cuLaunchKernel');
});

describe('an older driver', () => {
  const without = (...names) => {
    const flags = ['-shared', '-Wl,-Bsymbolic,-soname,libcuda.so.1', ...names.map((name) => `-D${name}=no_${name}`)];
    return { LD_LIBRARY_PATH: dirname(compile('libcuda.so.1', [...flags, 'driver_work.c', 'driver_state.c'])) };
  };

  test('gets the first version of the call', async () => {
    const { app } = await prefetching({ env: without('cuMemPrefetchAsync_v2') });
    const block = await app.ok('cuMemAlloc_v2', OUT, MiB);
    await app.launch();
    expect(moves(app)).toEqual([`cuMemPrefetchAsync ${hex(block)} 100000 0 1`]);
  });

  test('on which the call fails is asked once, and work goes on', async () => {
    const { app } = await prefetching({ env: without('cuMemPrefetchAsync_v2', 'cuMemPrefetchAsync') });
    await app.ok('cuMemAlloc_v2', OUT, 3 * GiB);
    expect(await app.launch()).toEqual([0]);
    expect(kinds(app)).toEqual(['cuMemAllocManaged', 'sync', 'synced', 'cuLaunchKernel']);
  });
});

test('a free waits for a block that is moving, and a block freed before its batch is skipped', async () => {
  const { app, blocks, launched } = await midway([GiB, GiB]);
  const moving = parseInt(moves(app)[0].split(' ')[1], 16);
  await app.ok('cuMemFree_v2', blocks[0] === moving ? blocks[1] : blocks[0]);
  const freed = app.callOn(2, 'cuMemFree_v2', moving);
  await chanceToMisbehave();
  expect(app.events('cuMemFree')).toHaveLength(1);
  await app.call('driver_hold_syncs', 0);
  expect(await Promise.all([freed, launched])).toEqual([[0], [0]]);
  expect(moves(app)).toHaveLength(1);
});

test('a yield cuts it short, and the call that waited still goes before the release', async () => {
  const { app, daemon, launched } = await midway();
  daemon.send('yield turn=1');
  // Answered after the yield, so the library has read that.
  await app.ok('cuMemAlloc_v2', OUT, 8 * MiB);
  await app.call('driver_hold_syncs', 0);
  expect(await launched).toEqual([0]);
  await daemon.hears('release');
  expect(moves(app)).toHaveLength(1);
});

test('after one that was cut short, the next begins with what did move, newest first', async () => {
  const { app, daemon } = await prefetching();
  const block = await app.ok('cuMemAlloc_v2', OUT, 2 * GiB);
  await app.launch();
  daemon.send('yield turn=1');
  await daemon.hears('release');

  await app.call('driver_hold_syncs', 1);
  const launched = app.launch(1);
  await app.sees('cuMemPrefetch', 3);
  daemon.send('yield turn=2');
  // Answered after the yield, so the library has read that.
  await app.ok('cuMemAllocManaged', OUT, 8 * MiB, 1);
  await app.call('driver_hold_syncs', 0);
  await launched;
  await daemon.hears('release', 2);

  await app.launch();
  const offsets = moves(app).map((move) => (parseInt(move.split(' ')[1], 16) - block) / MiB);
  const downFrom = (top) => Array.from({ length: 32 }, (_, index) => top - 32 * (index + 1));
  expect(offsets).toEqual([0, 1024, ...downFrom(2048), 1024, ...downFrom(1024)]);
});

test('a capture that comes during it begins afterwards, and a grant during the capture moves nothing', async () => {
  const { app, daemon, launched } = await midway();
  const begun = app.callOn(2, 'cuStreamBeginCapture_v2', 3, 0);
  await chanceToMisbehave();
  expect(kinds(app).slice(1)).toEqual(['cuMemPrefetchAsync_v2', 'sync']);
  await app.call('driver_hold_syncs', 0);
  expect(await Promise.all([begun, launched])).toEqual([[0], [0]]);
  daemon.send(`${daemon.nextGrant()} prefetch=1`);
  await chanceToMisbehave();
  await app.callOn(2, 'cuStreamEndCapture', 3, OUT);
  await app.launch();
  expect(moves(app)).toHaveLength(3);
});

test('a context ends only once the batch is over', async () => {
  const { app, launched } = await midway();
  const reset = app.callOn(2, 'cuDevicePrimaryCtxReset_v2', 0);
  expect(await Promise.race([reset, chanceToMisbehave()])).toBeUndefined();
  await app.call('driver_hold_syncs', 0);
  expect(await Promise.all([reset, launched])).toEqual([[0], [0]]);
});
