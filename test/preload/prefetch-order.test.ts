import { expect, test } from '@jest/globals';
import { machine, T4 } from '../simgpu/support.js';
import { FakeDaemon, until } from './support/fake-daemon.js';
import { GiB, MiB, OUT, Puppet } from './support/puppet.js';
import { withContext } from './support/simulated-node.js';

const BLOCK = 2 * MiB;
const CONTEXT = 300 * MiB;
/** The piece that is partly resident may move whole. */
const PIECE = 32 * MiB;

const gpusOf = (count = 1) => machine(Array(count).fill({ ...T4, reserved: 0 }));
const excess = (gib, contexts = 2) => gib * GiB + contexts * CONTEXT - 16 * GiB;

/** A process under the real library, whose turns the test begins and ends. */
async function tenant(gpus, sizes) {
  const daemon = await new FakeDaemon().start();
  const app = await withContext(new Puppet({ ...gpus.env, GPUBATON_SOCKET_DIR: daemon.dir }));
  const blocks = [];
  const pagedIn = async () => (await gpus.stats()).gpus.map((gpu) => gpu.faultedBytes + gpu.prefetchedBytes);
  const self = {
    app,
    async allocate(size) {
      const context = await app.ok('cuCtxGetCurrent', OUT);
      blocks.push({ address: await app.ok('cuMemAlloc_v2', OUT, size), size, context });
    },
    freeOldest: () => app.ok('cuMemFree_v2', blocks.shift().address),
    async sweep() {
      for (const { address, size, context } of blocks) {
        await app.ok('cuCtxSetCurrent', context);
        await app.ok('cuMemsetD2D8_v2', address, BLOCK, 1, 1, size / BLOCK);
        await app.ok('cuCtxSynchronize');
      }
    },
    /** Gives the bytes that came in on each GPU. */
    async turn({ prefetch = true, work = self.sweep } = {}) {
      const before = await pagedIn();
      daemon.on.acquire = (_fields, reply) => reply(`${daemon.nextGrant()}${prefetch ? ' prefetch=1' : ''}`);
      await work();
      daemon.send(`yield turn=${daemon.turn}`);
      await until(() => daemon.lines.includes(`release turn=${daemon.turn}`));
      return (await pagedIn()).map((bytes, gpu) => bytes - before[gpu]);
    },
    /** By faults, each sweep evicts what the next one needs, until all has moved. */
    turnByFaults: () =>
      self.turn({
        prefetch: false,
        async work() {
          for (let sweep = 0; sweep < 5; sweep++) await self.sweep();
        },
      }),
  };
  for (const size of sizes) await self.allocate(size);
  return self;
}

async function started(gpus, ...layouts) {
  const tenants = await Promise.all(layouts.map((sizes) => tenant(gpus, sizes)));
  for (const each of tenants) await each.turn();
  return tenants;
}

function expectAbout(moved, needed) {
  expect(moved).toBeGreaterThanOrEqual(needed);
  expect(moved).toBeLessThanOrEqual(needed + PIECE);
}

async function expectRounds(tenants, ...neededOnEachGpu) {
  for (const each of [...tenants, ...tenants])
    for (const [gpu, moved] of (await each.turn()).entries()) expectAbout(moved, neededOnEachGpu[gpu]);
}

const MIXED = Array(9)
  .fill([2, 510, 6, 100, 46, 360])
  .flat()
  .map((mib) => mib * MiB);

test.each([
  ['one block each', [[9 * GiB], [9 * GiB]], excess(18)],
  ['many blocks', [MIXED, MIXED], excess(18)],
  ['uneven sizes', [[13 * GiB], [GiB, 3 * GiB]], excess(17)],
  ['three tenants', [[6 * GiB], [6 * GiB], [6 * GiB]], excess(18, 3)],
])('a switch moves only what does not fit: %s', async (_name, layouts, needed) => {
  await expectRounds(await started(await gpusOf(), ...layouts), needed);
});

test('a turn by faults moves everything, and the prefetches after it do not', async () => {
  const gpus = await gpusOf();
  const tenants = await Promise.all([[9 * GiB], [4 * GiB, 5 * GiB]].map((sizes) => tenant(gpus, sizes)));
  for (let repeat = 0; repeat < 2; repeat++) {
    for (const each of tenants) expect(await each.turnByFaults()).toEqual([9 * GiB]);
    for (const each of tenants) expectAbout((await each.turn())[0], excess(18));
  }
  await expectRounds(tenants, excess(18));
});

test('blocks that are allocated between turns or during one, or freed, take their place in the order', async () => {
  const [a, b] = await started(await gpusOf(), [GiB, 8 * GiB], [9 * GiB]);
  await a.allocate(GiB);
  expectAbout((await a.turn())[0], excess(19));
  await b.turn({
    async work() {
      await b.sweep();
      await b.allocate(GiB);
      await b.sweep();
    },
  });
  await expectRounds([a, b], excess(20));
  await a.freeOldest();
  await a.turn();
  await expectRounds([b, a], excess(19));
});

test('the order spans the contexts on one GPU', async () => {
  const gpus = await gpusOf();
  const [a, b] = await Promise.all([[4 * GiB], [9 * GiB]].map((sizes) => tenant(gpus, sizes)));
  await a.app.ok('cuCtxCreate_v2', OUT, 0, 0);
  await a.allocate(5 * GiB);
  for (const each of [a, b]) await each.turn();
  await expectRounds([a, b], excess(18, 3));
});

test('each GPU has its own order', async () => {
  const gpus = await gpusOf(2);
  const tenants = await Promise.all([0, 1].map(() => tenant(gpus, [9 * GiB])));
  for (const each of tenants) {
    await withContext(each.app, 1);
    await each.allocate(10 * GiB);
  }
  for (const each of tenants) await each.turn();
  await expectRounds(tenants, excess(18), excess(20));
});
