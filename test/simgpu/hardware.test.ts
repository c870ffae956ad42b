// The ways in which the simulated GPU refuses what hardware refuses.
import { spawn } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runWorkload, startWorkload } from '../../src/tools/workload/workload.js';
import { run, scratchDir } from '../support/processes.js';
import { buildProgram, GiB, machine, MiB, programPath, T4 } from './support.js';

const A100 = { model: 'NVIDIA A100', memory: 40 * GiB };
const SMALL = { profile: '1g.5gb', memory: 5 * GiB };
const LARGE = { profile: '3g.20gb', memory: 20 * GiB };

let program;
beforeAll(() => void (program = buildProgram(['case.c', 'probes.c', 'nvml.c'].map(programPath), '-rdynamic')));

const children = [];
afterEach(() => children.splice(0).forEach((child) => child.kill('SIGKILL')));

async function output(name, env) {
  const result = await run(program, [name], { env });
  expect(result).toMatchObject({ stderr: '', code: 0 });
  return result.stdout;
}

/** A process with a context, until `kill`. */
async function holdContext(env) {
  const job = startWorkload({}, env);
  children.push(job.child);
  await job.ready;
  const kill = () => (job.child.kill('SIGKILL'), job.result.catch(() => {}));
  return { ...job, kill };
}

describe('with device nodes', () => {
  let gpus;
  beforeAll(async () => {
    const specs = [
      { ...T4, model: 'a', minor: 3 },
      { ...T4, model: 'b', minor: 0 },
      { ...A100, model: 'c', mig: [SMALL] },
    ];
    gpus = await createSimulatedGpus({ directory: scratchDir(), gpus: specs, deviceNodes: true });
  });

  // Making a node takes root, so links to a character device stand in. The cluster suite has real nodes and cgroups.
  function envWith(nodes) {
    const SIMGPU_DEV = scratchDir();
    for (const node of nodes.split(' ')) symlinkSync('/dev/null', join(SIMGPU_DEV, `nvidia${node}`));
    return { ...gpus.env, SIMGPU_DEV, NVIDIA_VISIBLE_DEVICES: 'void', CUDA_VISIBLE_DEVICES: undefined };
  }

  test.each([
    ['ctl -uvm 0 2 3', 'CUDA_SUCCESS a b c MIG 1g.5gb', 'Success, 3, 0, 2'],
    ['ctl -uvm 0', 'CUDA_SUCCESS b', 'Success, 0'],
    ['ctl -uvm 1', 'CUDA_ERROR_NO_DEVICE', 'Success'],
    ['ctl 0', 'CUDA_ERROR_UNKNOWN', 'Success, 0'],
    ['-uvm 0', 'CUDA_ERROR_NO_DEVICE', 'Driver Not Loaded'],
  ])('the nodes %s decide what is seen, and the variable does not', async (nodes, byCuda, byNvml) => {
    const env = envWith(nodes);
    expect([await output('list_cuda', env), await output('list_nvml', env)]).toEqual([byCuda, byNvml]);
  });

  test('a plain file is no device node', async () => {
    const env = envWith('ctl -uvm 3');
    writeFileSync(join(env.SIMGPU_DEV, 'nvidia0'), '');
    expect(await output('list_nvml', env)).toBe('Success, 3');
  });
});

describe('memory that the driver reserves', () => {
  test.each([
    [{ memory: 15 * GiB }, 'CUDA 14967 free 14667, v1 15360 used 693, v2 15360 used 300 reserved 393'],
    [{ memory: GiB, reserved: 24 * MiB }, 'CUDA 1000 free 700, v1 1024 used 324, v2 1024 used 300 reserved 24'],
    [{ memory: GiB, reserved: 0, memoryFigure: false }, 'CUDA 1024 free 724, Not Supported'],
  ])('is reported for %j', async (gpu, expected) => {
    expect(await output('print_memory', (await machine([{ ...T4, ...gpu }])).env)).toBe(expected);
  });

  test('cannot be allocated', async () => {
    const { env } = await machine([{ ...T4, memory: 2 * GiB, reserved: 724 * MiB }]);
    expect((await runWorkload({ memory: GiB }, env)).outcome).toBe('ok');
    expect((await runWorkload({ memory: GiB + 2 * MiB }, env)).outcome).toBe('out-of-memory');
  });

  test('must leave some', () => expect(machine([{ ...T4, reserved: T4.memory }])).rejects.toThrow('must leave'));
});

test('NVML finds a process and its memory by PCI bus ID', async () => {
  expect(await output('find_own_process', (await machine()).env)).toBe('');
});

test('NVML blocks every change until its last user shuts down, and then sees the new machine', async () => {
  const gpus = await machine([A100]);
  const holder = spawn(program, ['hold_nvml'], { env: gpus.env });
  children.push(holder);
  const lines = createInterface(holder.stdout)[Symbol.asyncIterator]();
  const nextLine = async () => (await lines.next()).value;
  expect(await nextLine()).toBe('one user left');
  for (const change of [() => gpus.unload(), () => gpus.reset(0), () => gpus.setMig(0, [SMALL])])
    await expect(change()).rejects.toThrow(`it is in use. Process ${holder.pid} has NVML open.`);

  holder.stdin.write('\n');
  expect(await nextLine()).toBe('shut down');
  await gpus.setMig(0, [SMALL]);
  await gpus.unload();
  expect(await output('list_nvml', gpus.env)).toBe('Driver Not Loaded');
  expect(await output('list_cuda', gpus.env)).toBe('CUDA_ERROR_NO_DEVICE');
  await expect(gpus.reset(0)).rejects.toThrow('the driver is not loaded');
  await gpus.load();
  holder.stdin.write('\n');
  expect(await nextLine()).toBe('7 places');
});

test('CUDA blocks changes to the driver and to the GPUs that it sees, until the process is killed', async () => {
  const gpus = await machine([T4, T4]);
  const holder = await holdContext({ ...gpus.env, NVIDIA_VISIBLE_DEVICES: '0' });
  await Promise.all([gpus.fail(0), gpus.fail(1)]);
  for (const change of [() => gpus.unload(), () => gpus.reset(0), () => gpus.setMig(0, [])])
    await expect(change()).rejects.toThrow(`Process ${holder.child.pid} has CUDA open.`);
  await gpus.reset(1);
  expect(await output('list_nvml', gpus.env)).toBe('Success, GPU is lost, 1');
  await holder.kill();
  await gpus.reset(0);
  expect(await output('list_nvml', gpus.env)).toBe('Success, 0, 1');
});

test("a MIG layout changes while another GPU's instance is in use", async () => {
  const gpus = await machine([
    { ...A100, mig: [SMALL] },
    { ...A100, mig: [LARGE] },
  ]);
  const bystander = await holdContext({ ...gpus.env, NVIDIA_VISIBLE_DEVICES: gpus.uuids[3] });
  await expect(gpus.setMig(0, [LARGE, LARGE, SMALL])).rejects.toThrow('more memory than it has');
  expect(await output('list_profiles', gpus.env)).toBe('1c.1g.5120mb ');
  await gpus.setMig(0, [LARGE, SMALL, SMALL]);
  expect(await output('list_profiles', gpus.env)).toBe('3c.3g.20480mb 1c.1g.5120mb 1c.1g.5120mb ');
  expect((await runWorkload({ devices: 4 }, gpus.env)).outcome).toBe('ok');
  await gpus.setMig(0, 'off');
  expect(await output('list_cuda', gpus.env)).toBe('CUDA_SUCCESS NVIDIA A100 NVIDIA A100 MIG 3g.20gb');
  bystander.begin();
  expect((await bystander.result).outcome).toBe('ok');
});

test('an exclusive GPU takes one context, and a prohibited one none', async () => {
  const gpus = await machine([{ ...T4, computeMode: 'exclusive-process' }]);
  const refused = { outcome: 'error', stderr: expect.stringContaining('CUDA_ERROR_DEVICE_UNAVAILABLE') };
  const first = await holdContext(gpus.env);
  expect(await runWorkload({}, gpus.env)).toMatchObject(refused);
  await first.kill();
  expect((await runWorkload({}, gpus.env)).outcome).toBe('ok');
  await gpus.setComputeMode(0, 'prohibited');
  expect(await runWorkload({}, gpus.env)).toMatchObject(refused);
});
