import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runTogether, runWorkload, startWorkload, WORKLOAD_PATH } from '../../src/tools/workload/workload.js';
import { run, scratchDir, start, waitFor } from '../support/processes.js';
import { cc, GiB, INCLUDES, machine, managedAllocations, MiB, programPath, sourcesIn, T4 } from './support.js';

const BIG = { memory: 12 * GiB, steps: 4, kernelMs: 300 };
const ENDLESS = { steps: 1e9, kernelMs: 300, pauseMs: 0.001 };

let managed;
beforeAll(() => void (managed = managedAllocations()));

const started = [];
function launch(options, env) {
  started.push(startWorkload(options, env));
  return started.at(-1);
}

async function kill(workload) {
  workload.child.kill('SIGKILL');
  await workload.result.catch(() => {});
}
afterEach(() => Promise.all(started.splice(0).map(kill)));

const outcomes = (results) => results.map((result) => result.outcome);

test('a second 12 GiB job is out of memory on 16 GiB, until the first is killed', async () => {
  const gpus = await machine();
  const first = launch(BIG, gpus.env);
  await first.ready;
  expect(await gpus.gpu()).toMatchObject({ contexts: 1, unswappableBytes: 12 * GiB + 300 * MiB });
  expect(await runWorkload(BIG, gpus.env)).toMatchObject({
    outcome: 'out-of-memory',
    stderr: 'workload: cuMemAlloc_v2: CUDA_ERROR_OUT_OF_MEMORY\n',
  });
  await kill(first);
  expect(await runWorkload(BIG, gpus.env)).toMatchObject({
    outcome: 'ok',
    totalMemory: 16 * GiB - 393 * MiB,
    stderr: '',
  });
  const gpu = await gpus.gpu();
  expect(gpu).toMatchObject({ contexts: 0, unswappableBytes: 0, kernels: 4, faultedBytes: 0 });
  expect(gpu.busySeconds).toBeCloseTo(1.2, 2);
});

test.each([undefined, 20 * MiB])('mapped memory in pieces of %s bytes is unswappable too', async (piece) => {
  const gpus = await machine();
  const job = { ...BIG, mapped: true, piece };
  const first = launch(job, gpus.env);
  await first.ready;
  expect((await runWorkload(job, gpus.env)).stderr).toBe('workload: cuMemCreate: CUDA_ERROR_OUT_OF_MEMORY\n');
  await kill(first);
  expect((await runWorkload(job, gpus.env)).outcome).toBe('ok');
  // The workload copies one 8-byte marker for each block, each way.
  const markers = (BIG.memory / (2 * MiB)) * 8;
  expect(await gpus.gpu()).toMatchObject({
    unswappableBytes: 0,
    copiedToGpuBytes: markers,
    copiedToHostBytes: markers,
  });
});

test('managed jobs that fit together page in once', async () => {
  const gpus = await machine();
  const jobs = [1, 2].map(() => launch({ ...BIG, memory: 6 * GiB }, { ...gpus.env, ...managed }));
  expect(outcomes(await runTogether(jobs))).toEqual(['ok', 'ok']);
  expect(await gpus.gpu()).toMatchObject({ faultedBytes: 12 * GiB, evictedBytes: 0, residentBytes: 0 });
});

test.each([
  ['calibrated', 8.5],
  ['slow', 2.7],
])('at the %s rates faults run at %d GiB/s, and eviction at the speed of the bus', async (rates, faultRate) => {
  const gpus = await createSimulatedGpus({
    directory: scratchDir(),
    gpus: [{ ...T4, memory: GiB }],
    speed: 1000,
    rates,
  });
  expect((await runWorkload({ memory: 2 * GiB, steps: 1 }, { ...gpus.env, ...managed })).outcome).toBe('ok');
  const [{ faultedBytes, evictedBytes, pagingSeconds }] = (await gpus.stats()).gpus;
  expect(evictedBytes).toBeGreaterThan(GiB);
  expect(pagingSeconds).toBeCloseTo((faultedBytes / faultRate + evictedBytes / 12) / GiB);
});

test('unknown rates are refused', async () => {
  const created = createSimulatedGpus({ directory: scratchDir(), gpus: [T4], rates: 'fast' });
  await expect(created).rejects.toThrow('--rates "fast" must be calibrated or slow.');
});

test('managed jobs that do not fit together thrash, and their data stays right', async () => {
  const gpus = await machine([T4], 200);
  const env = { ...gpus.env, ...managed };
  const rivals = [1, 2].map(() => launch({ ...BIG, ...ENDLESS }, env));
  for (const rival of rivals) rival.begin();
  let before = await gpus.gpu();
  await waitFor(async () => {
    const now = await gpus.gpu();
    if (now.kernels - before.kernels < 8) return false;
    const slowdown = (now.busySeconds - before.busySeconds) / ((now.kernels - before.kernels) * 0.3);
    before = now;
    return slowdown > 7;
  });
  expect(before.preemptions).toBeGreaterThan(0);
  await kill(rivals[0]);
  expect((await runWorkload(BIG, env)).outcome).toBe('ok');
});

test('a working set pages only its own part at each step', async () => {
  const gpus = await machine([{ ...T4, memory: GiB }]);
  const result = await runWorkload({ memory: 2 * GiB, workingSet: 100 * MiB, steps: 20 }, { ...gpus.env, ...managed });
  expect(result.outcome).toBe('ok');
  // All of it to write, the working set once, and the rest to read back.
  expect((await gpus.gpu()).faultedBytes).toBe(4 * GiB);
});

test('the workload notices a lost step', async () => {
  const gpus = await machine();
  expect((await runWorkload({}, { ...gpus.env, ...managed, CORRUPT: '1' })).outcome).toBe('corrupt');
});

test('a GPU can lack managed memory', async () => {
  const gpus = await machine([{ ...T4, managedMemory: false }]);
  expect((await runWorkload({}, { ...gpus.env, ...managed })).stderr).toBe(
    'workload: cuMemAlloc_v2: CUDA_ERROR_NOT_SUPPORTED\n',
  );
});

test('a failure ends the kernel that is running, on that GPU alone', async () => {
  const gpus = await machine([T4, T4]);
  const job = launch({ steps: 1, kernelMs: 1e9 }, gpus.env);
  job.begin();
  await waitFor(async () => (await gpus.gpu()).busySeconds > 1);
  await gpus.fail(0);
  expect((await job.result).stderr).toBe('workload: cuCtxSynchronize: CUDA_ERROR_LAUNCH_FAILED\n');
  expect((await runWorkload({}, gpus.env)).outcome).toBe('error');
  expect((await runWorkload({}, { ...gpus.env, CUDA_VISIBLE_DEVICES: '1' })).outcome).toBe('ok');
  await gpus.recover(0);
  expect((await runWorkload({ devices: 2 }, gpus.env)).outcome).toBe('ok');
  expect((await gpus.gpu(1)).kernels).toBe(20);
});

describe('a process that is interrupted while it holds the GPU state', () => {
  let stall;
  beforeAll(() => {
    stall = join(scratchDir(), 'stall');
    cc(...INCLUDES, '-pthread', '-o', stall, programPath('stall.c'), ...sourcesIn('machine'));
  });

  async function stalledMachine() {
    const gpus = await machine();
    const bystander = launch({}, { ...gpus.env, ...managed });
    await bystander.ready;
    const staller = start(stall, [], { env: gpus.env });
    await waitFor(() => readFileSync(`/proc/${staller.child.pid}/stat`, 'utf8').includes(') T '));
    return { gpus, bystander, staller };
  }

  test('by SIGKILL leaves it repairable', async () => {
    const { gpus, bystander, staller } = await stalledMachine();
    await staller.stop('SIGKILL');
    expect((await gpus.gpu()).unswappableBytes).toBe(300 * MiB);
    expect(outcomes(await runTogether([bystander]))).toEqual(['ok']);
    expect((await gpus.gpu()).faultedBytes).toBe(GiB);
  });

  test('by SIGSTOP holds nobody up, and does no harm when it goes on', async () => {
    const { gpus, bystander, staller } = await stalledMachine();
    expect(outcomes(await runTogether([bystander]))).toEqual(['ok']);
    staller.child.kill('SIGCONT');
    expect((await staller.done).stdout).toBe('locked\npasses: 2\n');
    expect(await gpus.gpu()).toMatchObject({ kernels: 10, faultedBytes: GiB, unswappableBytes: 0 });
  });
});

test('any user may use the state file, and model names stay text', async () => {
  const model = 'a "b" \\ \n é';
  const gpus = await machine([{ ...T4, model }]);
  expect((await gpus.gpu()).model).toBe(model);
  expect(statSync(gpus.env.SIMGPU_STATE).mode & 0o777).toBe(0o666);
});

test.each([
  [[{ ...T4, memory: -1 }], 'simgpu: --memory "-1" must be a size from 2Mi to 1Ti, such as 16Gi.'],
  [
    [{ ...T4, uuid: 'GPU-1' }],
    'simgpu: --uuid "GPU-1" must look like GPU-xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx, in lower-case hex.',
  ],
  [Array(65).fill(T4), 'simgpu: a machine has at most 64 GPUs.'],
])('a bad machine is refused (%#)', (gpus, message) => expect(machine(gpus)).rejects.toMatchObject({ message }));

test('the workload refuses a bad option', async () => {
  expect(await run(WORKLOAD_PATH, ['--memory', '12GB'], { env: (await machine()).env })).toMatchObject({
    code: 2,
    stdout: '',
    stderr: 'workload: --memory "12GB": give a size of 2Mi or more, such as 12Gi\n',
  });
});
