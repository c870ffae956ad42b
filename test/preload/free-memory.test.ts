import { describe, expect, test } from '@jest/globals';
import { FREE_MEMORY_MARGIN } from '../../src/lock/available-memory.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB, OUT, setUp } from './support/puppet.js';
import { RESERVED, simulatedNode } from './support/simulated-node.js';

const USABLE = 16 * GiB - RESERVED;
const freeOf = (app) => app.ok('cuMemGetInfo_v2', OUT, OUT);

/** Allocates that much and passes over it twice. Gives the bytes that the second pass had to page in. */
async function pagedByFilling(gpus, app, bytes) {
  const address = await app.ok('cuMemAlloc_v2', OUT, bytes);
  const pass = async () => {
    await app.ok('cuMemsetD8_v2', address, 0, bytes);
    await app.ok('cuCtxSynchronize');
    return (await gpus.gpu()).faultedBytes;
  };
  const [first, second] = [await pass(), await pass()];
  await app.ok('cuMemFree_v2', address);
  return second - first;
}

describe('a program that fills what it is told is free does not page', () => {
  test.each([{}, { GPUBATON_MEMORY: String(16 * GiB) }])('alone, with %j', async (env) => {
    const { gpus, pod } = await simulatedNode();
    const app = await (await pod('a', env)).cuda();
    const free = await freeOf(app);
    expect(free).toBe(USABLE - CONTEXT_MEMORY - FREE_MEMORY_MARGIN);
    expect(await pagedByFilling(gpus, app, free)).toBe(0);
    // It may still allocate the rest, and then it does page.
    expect(await pagedByFilling(gpus, app, USABLE)).toBeGreaterThan(0);
  });

  test("beside neighbours' contexts and unswappable memory, while their swappable memory costs it nothing", async () => {
    const { gpus, pod } = await simulatedNode();
    const [ours, fixed, swapped] = [await pod('a'), await pod('b', { GPUBATON_SWAP: '0' }), await pod('c')];
    const [app, sibling, ...neighbours] = await Promise.all([ours.cuda(), ours.cuda(), fixed.cuda(), swapped.cuda()]);
    for (const neighbour of neighbours) await neighbour.ok('cuMemAlloc_v2', OUT, 3 * GiB);
    await sibling.ok('cuMemAlloc_v2', OUT, GiB);
    const free = await freeOf(app);
    expect(free).toBe(USABLE - 4 * CONTEXT_MEMORY - 3 * GiB - GiB - FREE_MEMORY_MARGIN);
    expect(await pagedByFilling(gpus, app, free)).toBe(0);
    expect(await pagedByFilling(gpus, app, free + 2 * GiB)).toBeGreaterThan(0);
  });
});

test('a program that does not swap can allocate all of it, and its own memory is counted once', async () => {
  const { pod } = await simulatedNode();
  const app = await (await pod('a', { GPUBATON_SWAP: '0' })).cuda();
  const free = await freeOf(app);
  await app.ok('cuMemAlloc_v2', OUT, free - GiB);
  expect(await freeOf(app)).toBe(GiB);
  await app.ok('cuMemAlloc_v2', OUT, GiB);
});

test('the limit that was recorded for the pod counts, even for a process that has lost its variables', async () => {
  const { pod, lock } = await simulatedNode();
  lock.setPod('a', { name: 'default/a', share: { memory: 4 * GiB } });
  expect(await freeOf(await (await pod('a')).cuda())).toBe(4 * GiB);
});

test('the last answer outlives the daemon, and one that gives none leads to an estimate', async () => {
  const query = ({ gpu }, reply) => reply(`memory gpu=${gpu} others=0 available=${5 * GiB}`);
  const { app, daemon } = await setUp({ on: { query } });
  expect(await freeOf(app)).toBe(5 * GiB);
  await daemon.stop();
  expect(await freeOf(app)).toBe(5 * GiB);

  daemon.on.query = undefined;
  const reports = daemon.heard('report').length;
  await daemon.start();
  await daemon.hears('report', reports + 1);
  expect(await freeOf(app)).toBe(16 * GiB - CONTEXT_MEMORY - FREE_MEMORY_MARGIN);
});
