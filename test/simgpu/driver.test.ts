import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { run, scratchDir, start, waitFor } from '../support/processes.js';
import { buildProgram, GiB, machine, managedAllocations, programPath, T4 } from './support.js';

const SELF_CHECKING = ['memory.c', 'streams.c', 'capture.c', 'kernels.c', 'pools.c', 'ipc.c', 'mapping.c'];

let program;
let oneGpu;
beforeAll(async () => {
  program = buildProgram(['case.c', 'probes.c', ...SELF_CHECKING].map(programPath), '-rdynamic');
  // The cases count on 16 GiB that CUDA can use.
  oneGpu = await machine([{ ...T4, memory: 17 * GiB, reserved: GiB }]);
});

async function output(name, env, input = '') {
  const result = await run(program, [name], { env, input });
  expect(result).toMatchObject({ stderr: '', code: 0 });
  return result.stdout;
}

// The cases share a machine, so each also shows that the one before left nothing behind.
describe.each(SELF_CHECKING)('%s', (file) => {
  const names = [...readFileSync(programPath(file), 'utf8').matchAll(/^CASE\((\w+)\)/gm)].map(([, name]) => name);
  test.each(names)('%s', async (name) => expect(await output(name, oneGpu.env)).toBe(''));
});

test('cuGetProcAddress picks by version and stream, and never gives out a preloaded function', async () => {
  const answers = {
    'cuMemAlloc 13000 0': 'cuMemAlloc_v2',
    'cuMemAlloc 3020 2': 'cuMemAlloc_v2',
    'cuMemAlloc 2000 0': 'too-old',
    'cuMemAlloc_v2 13000 0': 'not-found',
    'cuLaunchKernel 13000 1': 'cuLaunchKernel',
    'cuLaunchKernel 7000 2': 'cuLaunchKernel_ptsz',
    'cuLaunchKernel 4000 2': 'cuLaunchKernel',
    'cuMemcpyHtoD 7000 2': 'cuMemcpyHtoD_v2_ptds',
    'cuMemPrefetchAsync 12010 2': 'cuMemPrefetchAsync_ptsz',
    'cuMemPrefetchAsync 12020 0': 'cuMemPrefetchAsync_v2',
    'cuGetProcAddress 11030 0': 'cuGetProcAddress',
    'cuGetProcAddress 12000 0': 'cuGetProcAddress_v2',
  };
  const found = await output('look_up', { ...oneGpu.env, ...managedAllocations() }, Object.keys(answers).join('\n'));
  expect(found.trim().split('\n')).toEqual(Object.values(answers));
});

test('a switch between 15.3 GB jobs takes 2.3 to 3 simulated seconds, by faults or by prefetch', async () => {
  const [faulting, prefetching] = [await machine(), await machine()];
  await output('take_turns', faulting.env);
  await output('take_turns', { ...prefetching.env, PREFETCH: '1' });
  const [faulted, prefetched] = [await faulting.gpu(), await prefetching.gpu()];
  for (const { pagingSeconds } of [faulted, prefetched]) {
    expect(pagingSeconds / 5).toBeGreaterThan(2.3);
    expect(pagingSeconds / 5).toBeLessThan(3);
  }
  expect(prefetched.faultedBytes).toBe(0);
});

describe('which GPUs a process sees', () => {
  const uuid = (digit) => `GPU-${digit.repeat(8)}-0000-0000-0000-000000000000`;
  let three;
  beforeAll(async () => {
    const gpus = ['a', 'b', 'c'].map((id) => ({ model: id, memory: GiB, uuid: uuid(id), managedMemory: id !== 'c' }));
    three = await machine(gpus);
  });

  test.each([
    [undefined, undefined, 'CUDA_SUCCESS a b c(unmanaged)', 'Success, 0, 1, 2'],
    ['all', '1,0', 'CUDA_SUCCESS b a', 'Success, 0, 1, 2'],
    ['all', 'GPU-bb,7,0', 'CUDA_SUCCESS b', 'Success, 0, 1, 2'],
    ['all', '', 'CUDA_ERROR_NO_DEVICE', 'Success, 0, 1, 2'],
    [`${uuid('c')},1`, '0', 'CUDA_SUCCESS b', 'Success, 1, 2'],
    ['none', undefined, 'CUDA_ERROR_NO_DEVICE', 'Success'],
    ['void', undefined, 'CUDA_ERROR_NO_DEVICE', 'Driver Not Loaded'],
  ])('NVIDIA_VISIBLE_DEVICES=%s CUDA_VISIBLE_DEVICES=%s', async (container, cuda, byCuda, byNvml) => {
    const env = { ...three.env, NVIDIA_VISIBLE_DEVICES: container, CUDA_VISIBLE_DEVICES: cuda };
    expect(await output('list_cuda', env)).toBe(byCuda);
    expect(await output('list_nvml', env)).toBe(byNvml);
  });

  test('without a state file there is no driver, and a wrong file is named', async () => {
    const env = { ...three.env, SIMGPU_STATE: join(scratchDir(), 'state') };
    expect(await output('list_cuda', env)).toBe('CUDA_ERROR_NO_DEVICE');
    expect(await output('list_nvml', env)).toBe('Driver Not Loaded');
    writeFileSync(env.SIMGPU_STATE, readFileSync(three.env.SIMGPU_STATE).subarray(0, 20_000));
    expect(await run(program, ['list_nvml'], { env })).toMatchObject({
      stdout: 'Driver Not Loaded',
      stderr: `simgpu: cannot use ${env.SIMGPU_STATE}: not a state file of this version\n`,
    });
  });
});

test('NVML reports a failed GPU by Xid and as lost, while the other goes on', async () => {
  const gpus = await machine([T4, T4]);
  const watcher = start(program, ['wait_for_xid'], { env: gpus.env });
  await waitFor(() => watcher.stdout);
  await gpus.fail(0);
  expect(await watcher.done).toMatchObject({ stderr: '', code: 0 });
  expect(await output('list_nvml', gpus.env)).toBe('Success, GPU is lost, 1');
  await gpus.recover(0);
  expect(await output('list_nvml', gpus.env)).toBe('Success, 0, 1');
  await gpus.setUnsupported(['nvmlDeviceGetMinorNumber']);
  expect(await output('list_nvml', gpus.env)).toBe('Success, Not Supported, Not Supported');
});
