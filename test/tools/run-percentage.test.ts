import { beforeAll, expect, test } from '@jest/globals';
import { GiB, MiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runCli, scratchDir } from '../support/processes.js';

let machine;

beforeAll(async () => {
  const gpus = [8, 24].map((size) => ({ model: 'Simulated', memory: size * GiB, reserved: 400 * MiB }));
  machine = await createSimulatedGpus({ directory: scratchDir(), gpus });
});

function limitWith(visible) {
  const flags = ['--socket-dir', scratchDir(), '--memory', '25%'];
  return runCli(['run', ...flags, 'printenv', 'GPUBATON_MEMORY'], {
    env: { ...machine.env, CUDA_VISIBLE_DEVICES: visible },
  });
}

test('run takes a percentage of the GPU that the command will see', async () => {
  expect(await limitWith(machine.uuids[1])).toMatchObject({ code: 0, stdout: `${(6144 - 100 - 300) * MiB}\n` });
});

test('run refuses a percentage of GPUs that differ in size', async () => {
  expect(await limitWith('0')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('a percentage needs GPUs of one size'),
  });
});
