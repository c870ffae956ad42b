// A process that can open every GPU, as in a privileged container.
import { beforeAll, expect, test } from '@jest/globals';
import { GiB, MiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runWorkload } from '../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { compile } from '../preload/support/build.js';
import { run as runProgram, scratchDir } from '../support/processes.js';

const [A, B, C, D] = ['a', 'b', 'c', 'd'].map((digit) => `GPU-${digit.repeat(8)}-0000-4000-8000-000000000000`);

let gpus, socketDir;

beforeAll(async () => {
  const specs = [A, B, C, D].map((uuid) => ({ model: 'Tesla T4', memory: 16 * GiB, uuid }));
  gpus = await createSimulatedGpus({ directory: scratchDir(), gpus: specs, speed: 100 });
  ({ socketDir } = await startDaemonProcess(gpus.env));
});

/** Resolves to the workload's result, with the GPUs on which its kernels ran. */
async function run(devices, env) {
  const before = (await gpus.stats()).gpus;
  const library = { LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: socketDir };
  const result = await runWorkload({ memory: 8 * MiB, steps: 1, devices }, { ...gpus.env, ...library, ...env });
  const used = (await gpus.stats()).gpus.filter(({ kernels }, index) => kernels > before[index].kernels);
  return { ...result, used: used.map(({ uuid }) => uuid) };
}

const TWO = { GPUBATON_ASSIGNED: `${D},${B}` };

test.each([
  [{}, 1, [A]],
  [TWO, 2, [B, D]],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '1' }, 1, [D]],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '1, 0' }, 2, [B, D]],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: D.slice(0, 10) }, 1, [D]],
  [{ GPUBATON_ASSIGNED_7: C, GPUBATON_ASSIGNED_8: B, GPUBATON_ASSIGNED_9: C }, 2, [B, C]],
])('given %j, %d devices are the right GPUs, and there is no other', async (env, devices, used) => {
  expect(await run(devices, env)).toMatchObject({ outcome: 'ok', stderr: '', used });
  const hasMore = Object.keys(env).length === 0;
  expect((await run(devices + 1, env)).outcome).toBe(hasMore ? 'ok' : 'error');
});

test.each([
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '2' }, true],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '99999999999999999999' }, true],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: A }, true],
  [{ CUDA_VISIBLE_DEVICES: '4' }, true],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '' }, false],
  [{ ...TWO, CUDA_VISIBLE_DEVICES: '-1' }, false],
  [{ GPUBATON_ASSIGNED: '' }, false],
])('given %j there is no GPU, and the variable is blamed: %s', async (env, isBlamed) => {
  const { stderr, used } = await run(1, env);
  expect([stderr, used]).toEqual([expect.stringContaining('CUDA_ERROR_NO_DEVICE'), []]);
  expect(stderr.includes(`CUDA_VISIBLE_DEVICES=${env.CUDA_VISIBLE_DEVICES} names no GPU`)).toBe(isBlamed);
});

test.each(['1', undefined])("a program's children inherit its own CUDA_VISIBLE_DEVICES, %s", async (value) => {
  const env = { ...gpus.env, ...TWO, LD_PRELOAD: LIBRARY_PATH, CUDA_VISIBLE_DEVICES: value };
  const printed = await runProgram(compile('after_init', ['after_init.c']), [], { env });
  expect(printed).toMatchObject({ code: 0, stdout: `${value ?? 'unset'}\n` });
});
