import { expect, test } from '@jest/globals';
import { UNREPORTED_MEMORY } from '../../src/lock/available-memory.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB, MiB } from '../../src/model/size.js';
import { runTogether } from '../../src/tools/workload/workload.js';
import { waitFor } from '../support/processes.js';
import { BRIEF, CORRECT, ENDLESS, LARGE, startNode } from './node.js';

const MAPPED = { ...BRIEF, mapped: true };
/** It writes its data, and is then idle for longer than any test. */
const SERVER = { ...MAPPED, steps: 1, pauseMs: 3_600_000 };
/** What two such tenants lack on a simulated T4, whose driver reserves 393 MiB. */
const OVERFLOW = 2 * (12 * GiB + CONTEXT_MEMORY) - (16 * GiB - 393 * MiB);
/** The library moves whole pieces. */
const PIECE = 64 * MiB;
const MAX_MOVED = OVERFLOW + UNREPORTED_MEMORY + PIECE;

async function idleServer(node, options = {}) {
  const server = node.job({ ...SERVER, ...options });
  server.begin();
  await waitFor(async () => (await node.gpus.stats()).gpus.every(({ kernels }) => kernels > 0));
  await node.reaches(server, 'idle');
  return server;
}

const copiedOut = async (node) => (await node.gpus.stats()).gpus.map(({ copiedToHostBytes }) => copiedToHostBytes);

function run(job) {
  job.begin();
  return job.result;
}

test.each(['auto', 'off'])(
  'with anti-thrash %s, two 12 GiB tenants take turns and move what does not fit',
  async (mode) => {
    const node = await startNode({ quantum: '100ms', flags: ['--anti-thrash', mode] });
    const jobs = [0, 1].map(() => node.job({ ...MAPPED, steps: 4, kernelMs: 4000 }));
    expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT]);
    const turns = await node.turnsOf(...jobs);
    const [copied] = await copiedOut(node);
    expect(turns.map(({ why }) => why)).toContain('preempted');
    expect(copied).toBeGreaterThanOrEqual(OVERFLOW);
    expect(copied).toBeLessThan(turns.length * MAX_MOVED);
    expect(await node.overlaps()).toEqual([0]);
  },
);

test('nothing moves while all fit', async () => {
  const node = await startNode();
  const jobs = [true, true, false].map((mapped) => node.job({ ...BRIEF, memory: 4 * GiB, mapped }));
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT, CORRECT]);
  // The workload reads back its markers.
  expect((await copiedOut(node))[0]).toBeLessThan(MiB);
});

test('an idle server makes room for a managed trainer, and no more', async () => {
  const node = await startNode();
  const server = await idleServer(node);
  expect(await run(node.job(BRIEF))).toMatchObject(CORRECT);
  const evicted = await node.evictedBytes(server);
  expect(evicted).toBeGreaterThanOrEqual(OVERFLOW);
  expect(evicted).toBeLessThan(MAX_MOVED);
  expect((await node.gpus.stats()).gpus[0].evictedBytes).toBe(0);
});

test('three processes share two GPUs', async () => {
  const node = await startNode({ gpuCount: 2, quantum: '100ms' });
  const job = { ...MAPPED, steps: 4, piece: 256 * MiB };
  const jobs = [node.job({ ...job, devices: 2 }), node.job(job), node.job(job, { CUDA_VISIBLE_DEVICES: '1' })];
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT, CORRECT]);
  expect(await node.overlaps()).toEqual([0, 0]);
});

test('room is made for memory that the daemon cannot see', async () => {
  const node = await startNode();
  await node.outsider({ ...MAPPED, memory: GiB }).ready;
  const server = await idleServer(node);
  expect(await run(node.job({ ...MAPPED, piece: GiB }))).toMatchObject(CORRECT);
  expect(await node.evictedBytes(server)).toBeGreaterThan(OVERFLOW + GiB);
});

test.each(['SIGCONT', 'SIGKILL'])('a stopped tenant keeps an evicted one waiting until %s', async (signal) => {
  const node = await startNode({ quantum: '100ms' });
  const job = node.job(MAPPED);
  await job.ready;
  const server = await idleServer(node);
  server.child.kill('SIGSTOP');
  await node.daemon.control.configure({ graceMs: 200 });
  job.begin();
  await waitFor(() => node.daemon.stderr.includes('a process does not answer'));
  await node.daemon.control.reset();
  server.child.kill(signal);
  expect((await job.result).outcome).toBe('ok');
});

test('an evicted tenant gets its data back from a daemon that has restarted', async () => {
  const node = await startNode({ quantum: '100ms' });
  const job = node.job({ ...LARGE, mapped: true, steps: 20, kernelMs: 2000 });
  const rival = node.job({ ...ENDLESS, mapped: true });
  await Promise.all([job.ready, rival.ready]);
  job.begin();
  await waitFor(async () => (await node.gpus.stats()).gpus[0].kernels > 0);
  rival.begin();
  await node.reaches(rival, 'holding');
  await node.daemon.stop();
  await node.startDaemon();
  await node.reaches(job, 'waiting');
  expect(await node.evictedBytes(job)).toBeGreaterThanOrEqual(OVERFLOW);
  rival.child.kill('SIGKILL');
  expect((await job.result).outcome).toBe('ok');
});

test('with --no-swap-mapped-memory the second tenant is refused, and the log says why', async () => {
  const node = await startNode({ flags: ['--no-swap-mapped-memory'] });
  const server = await idleServer(node);
  expect((await run(node.job(MAPPED))).outcome).toBe('out-of-memory');
  expect(await node.evictedBytes(server)).toBeUndefined();
  await waitFor(() => node.daemon.stderr.includes(`pid ${server.child.pid}: 12Gi of its GPU memory cannot be swapped`));
});
