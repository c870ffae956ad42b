import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { GiB, MiB } from '../../src/model/size.js';
import { summarize } from '../../src/node-daemon/cluster/summary.js';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { findPcieRoot } from '../../src/node-daemon/nvml/details.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { run, scratchDir } from '../support/processes.js';
import { GPU } from './in-process.js';

/** In a process of its own, since the loader reads its path only at the start. */
async function probeOn({ env }) {
  const from = (file) => `(await import(${JSON.stringify(join(PACKAGE_ROOT, 'dist/node-daemon/nvml', file))}))`;
  const script = `console.log(JSON.stringify(await ${from('probe.js')}.probe(await ${from('library.js')}.openNvml())))`;
  const { stdout } = await run(process.execPath, ['--input-type=module', '-e', script], {
    env: { ...env, NVIDIA_VISIBLE_DEVICES: undefined },
  });
  return JSON.parse(stdout);
}

test('MIG instances stand for their GPU, and a missing call costs only its own answer', async () => {
  const mig = [
    { profile: '3g.20gb', memory: 20 * GiB },
    { profile: '1g.5gb', memory: 5 * GiB, managedMemory: false },
  ];
  const a100 = { model: 'NVIDIA A100', memory: 40 * GiB };
  const gpus = await createSimulatedGpus({
    directory: scratchDir(),
    gpus: [
      { ...a100, mig },
      { ...a100, mig: [] },
      { model: 'Tesla T4', memory: 16 * GiB },
    ],
  });
  const [parentUuid, empty, t4, large, small] = gpus.uuids;
  const inherited = {
    index: 0,
    model: 'NVIDIA A100',
    brand: 'Nvidia',
    architecture: 'Ampere',
    pciBusId: '0000:01:00.0',
  };
  expect(await probeOn(gpus)).toMatchObject({
    cudaDriverVersion: '13.5',
    failures: [],
    partitioned: [parentUuid, empty],
    gpus: [
      {
        ...inherited,
        uuid: large,
        memoryBytes: 20 * GiB,
        managedMemory: true,
        mig: { parentUuid, profile: '3g.20gb' },
      },
      { ...inherited, uuid: small, memoryBytes: 5 * GiB, managedMemory: false, mig: { parentUuid, profile: '1g.5gb' } },
      { uuid: t4, index: 2, brand: 'Tesla', architecture: 'Turing', computeCapability: '7.5' },
    ],
  });

  await gpus.setUnsupported(['nvmlDeviceGetBrand', 'nvmlDeviceGetPciInfo_v3', 'nvmlDeviceGetCudaComputeCapability']);
  await gpus.fail(0);
  const { gpus: left, failures } = await probeOn(gpus);
  expect(failures).toEqual([{ index: 0, problem: 'nvmlDeviceGetHandleByIndex_v2: GPU is lost' }]);
  expect(left).toEqual([
    { ...GPU, uuid: t4, index: 2, minor: 2, reservedBytes: 393 * MiB, model: 'Tesla T4', architecture: 'Turing' },
  ]);
});

test('a MIG instance has the minor number of its GPU', async () => {
  const a100 = { model: 'NVIDIA A100', memory: 40 * GiB, minor: 5, mig: [{ profile: '1g.5gb', memory: 5 * GiB }] };
  const { gpus } = await probeOn(await createSimulatedGpus({ directory: scratchDir(), gpus: [a100] }));
  expect(gpus).toMatchObject([{ index: 0, minor: 5, mig: { index: 0 } }]);
});

test('a compute mode or a missing memory figure is named once, with its fix, until it passes', async () => {
  const t4 = { model: 'Tesla T4', memory: 16 * GiB };
  const specs = [
    { model: 'NVIDIA GB10', memory: 128 * GiB, memoryFigure: false },
    { ...t4, computeMode: 'exclusive-process' },
    { ...t4, computeMode: 'prohibited' },
  ];
  const gpus = await createSimulatedGpus({ directory: scratchDir(), gpus: specs });
  const causes = [];
  const inventory = new Inventory(pino({ level: 'warn' }, { write: (line) => causes.push(JSON.parse(line).cause) }));
  const found = await probeOn(gpus);
  for (let i = 0; i < 2; i++) inventory.update(found);
  expect(inventory.current).toMatchObject({
    gpus: [
      { index: 1, healthy: true, exclusive: true },
      { index: 2, healthy: false },
    ],
    limitations: [
      { model: 'NVIDIA GB10', reason: 'NoMemoryFigure' },
      { reason: 'ExclusiveProcess' },
      { reason: 'Prohibited' },
    ],
  });
  expect(causes.sort()).toEqual([
    expect.stringMatching(/^GPU 0: NVIDIA GB10 is unsupported/),
    expect.stringMatching(/^GPU 1: .*EXCLUSIVE_PROCESS.*nvidia-smi -i 1 -c DEFAULT/),
    expect.stringMatching(/^GPU 2: .*PROHIBITED.*nvidia-smi -i 2 -c DEFAULT/),
  ]);
  expect(summarize(inventory.current.gpus, inventory.current.limitations).problems.split('; ').sort()).toEqual(causes);

  for (const index of [1, 2]) await gpus.setComputeMode(index, 'default');
  inventory.update(await probeOn(gpus));
  expect(inventory.current.gpus.map(({ healthy, exclusive }) => healthy && !exclusive)).toEqual([true, true]);
  expect(inventory.current.limitations).toHaveLength(1);
});

test('what fails stays listed, and what an operator does away with goes', () => {
  const inventory = new Inventory(pino({ level: 'silent' }));
  const [a, b] = ['a', 'b'].map((uuid, index) => ({ ...GPU, uuid, mig: { parentUuid: GPU.uuid, index } }));
  const after = (probe) => {
    inventory.update({ gpus: [], failures: [], ...probe });
    return inventory.current.gpus.map(({ uuid, problem }) => (problem ? `${uuid}: ${problem}` : uuid));
  };
  const partitioned = [GPU.uuid];
  expect(after({ gpus: [GPU] })).toEqual([GPU.uuid]);
  expect(after({ gpus: [a, b], partitioned })).toEqual(['a', 'b']);
  expect(after({ failures: [{ index: 0, problem: 'lost' }] })).toEqual(['a: lost', 'b: lost']);
  expect(after({ gpus: [b], partitioned, failures: [{ index: 0, uuid: GPU.uuid, problem: 'x' }] })).toEqual([
    'a: x',
    'b',
  ]);
  expect(after({ gpus: [b], partitioned })).toEqual(['b']);
  expect(after({ gpus: [GPU] })).toEqual([GPU.uuid]);
});

test('the PCIe root comes from sysfs, where that has the device', async () => {
  const sys = scratchDir();
  mkdirSync(join(sys, 'bus/pci/devices'), { recursive: true });
  symlinkSync('../../../devices/pci0000:3a/0000:3a:00.0/0000:3b:00.0', join(sys, 'bus/pci/devices/0000:3b:00.0'));
  expect(await findPcieRoot('0000:3b:00.0', sys)).toBe('pci0000:3a');
  expect(await findPcieRoot('0000:3c:00.0', sys)).toBeUndefined();
});

test('a GPU in MIG mode without instances is reported once', () => {
  const causes = [];
  const inventory = new Inventory(pino({}, { write: (line) => causes.push(JSON.parse(line).cause) }));
  for (let i = 0; i < 2; i++) inventory.update({ gpus: [], failures: [], partitioned: ['GPU-a'] });
  expect(causes).toEqual(['GPU-a is in MIG mode, and has no instance that the daemon can see']);
});
