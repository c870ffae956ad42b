// The command itself, on the simulated GPU.
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { GiB, MiB } from '../../../src/model/size.js';
import { createSimulatedGpus } from '../../../src/tools/workload/simulated-gpu.js';
import { startWorkload } from '../../../src/tools/workload/workload.js';
import { LIBRARY_PATH, NATIVE_DIR, PACKAGE_ROOT, SIMGPU_DIR } from '../../../src/system/native/paths.js';
import { run, scratchDir, startCli, waitFor } from '../../support/processes.js';

async function machine(gpu = {}, speed = 1) {
  const directory = scratchDir();
  const gpus = await createSimulatedGpus({ directory, speed, gpus: [{ model: 'Tesla T4', memory: 2 * GiB, ...gpu }] });
  const TMPDIR = join(directory, 'tmp');
  mkdirSync(TMPDIR);
  const env = { ...gpus.env, TMPDIR, GPUBATON_SOCKET_DIR: join(directory, 'run') };
  const doctor = (args, more = {}) => startCli(['doctor', ...args], { env: { ...env, ...more } });
  return { gpus, directory, doctor, leftovers: () => readdirSync(TMPDIR) };
}

async function reportOf({ done }) {
  const { code, stdout } = await done;
  const report = parse(stdout);
  const of = Object.fromEntries(report.findings.map((finding) => [finding.check, finding]));
  return { ...report, code, stdout, of };
}

const GPU = ['--gpu', '-o', 'json'];
const working = (gpus) => waitFor(async () => (await gpus.stats()).gpus[0].contexts === 2);

test.concurrent(
  'two oversubscribed processes pass, and the report tells of the driver and nothing private',
  async () => {
    const { gpus, directory, doctor, leftovers } = await machine();
    const { code, of, about, measurements, stdout } = await reportOf(doctor(GPU, { GPUBATON_MEMORY: '1' }));
    expect([code, of.data.status, of.turns.status]).toEqual([0, 'ok', 'ok']);
    expect(about['driver library']).toMatch(/^<(gpubaton|dir)>\/.*libcuda\.so\.1$/);
    // The host's delays can only lower a rate, so the model's own are upper bounds.
    expect(measurements.faultBytesPerSecond).toBeLessThan(8.6 * GiB);
    expect(measurements.prefetchBytesPerSecond).toBeLessThan(8.6 * GiB);
    expect(of.eviction).toMatchObject({ status: 'ok', message: expect.stringContaining('every byte was right') });
    expect(measurements.evictedBytes).toBe(256 * MiB);
    const [gpu] = (await gpus.stats()).gpus;
    expect(gpu.evictedBytes).toBeGreaterThan(0);
    expect(gpu.prefetchedBytes).toBeGreaterThanOrEqual(measurements.bytesEach);
    for (const secret of [gpu.uuid.slice(4), directory, PACKAGE_ROOT, `"${hostname()}"`])
      expect(stdout).not.toContain(secret);
    expect(leftovers()).toEqual([]);
  },
);

test.concurrent.each([
  [1, 1_000_000],
  [8, 50],
  [8, 1000],
])('processes take turns on a GPU of %d GiB that is %d times as fast', async (gibibytes, speed) => {
  const { doctor } = await machine({ memory: gibibytes * GiB }, speed);
  const { code, of } = await reportOf(doctor(GPU));
  expect([code, of.data.status, of.turns.status]).toEqual([0, 'ok', 'ok']);
});

test.concurrent.each([
  [{ model: 'NVIDIA GB10', memoryFigure: false }, 'fail', /^GPU 0: NVIDIA GB10 is unsupported.* -> .*time-slicing/],
  [{ computeMode: 'exclusive-process' }, 'warn', /^GPU 0: .*EXCLUSIVE_PROCESS.* -> .*nvidia-smi -i 0 -c DEFAULT/],
  [{ computeMode: 'prohibited' }, 'fail', /^GPU 0: .*PROHIBITED.* -> .*nvidia-smi -i 0 -c DEFAULT/],
])('a GPU that cannot be shared is named, and not tested: %j', async (gpu, onHost, words) => {
  const { gpus, doctor } = await machine(gpu);
  const [host, trial] = [await reportOf(doctor(['--host', '-o', 'json'])), await reportOf(doctor(GPU))];
  const said = ({ findings }) => findings.filter(({ message, fix }) => words.test(`${message} -> ${fix}`));
  expect([said(host), said(trial)]).toMatchObject([[{ status: onHost }], [{ status: 'fail' }]]);
  expect(host.stdout + trial.stdout).not.toContain('reboot');
  expect([trial.code, (await gpus.stats()).gpus[0].kernels]).toEqual([2, 0]);
});

test.concurrent('a library that converts nothing fails it', async () => {
  const { directory, doctor } = await machine({}, 20);
  symlinkSync(join(SIMGPU_DIR, 'libnvidia-ml.so.1'), join(directory, 'libgpubaton.so'));
  symlinkSync(join(NATIVE_DIR, 'workload'), join(directory, 'workload'));
  const { code, of } = await reportOf(doctor(GPU, { GPUBATON_NATIVE_DIR: directory }));
  expect([code, of.data.status, of.turns.status, of.paging.status]).toEqual([2, 'fail', 'unknown', 'unknown']);
  expect(of.data.message).toContain('ran out of GPU memory');
});

test.concurrent.each([
  ['FAULT=corrupt', 2, 'fail', /read back WRONG DATA: .*offset 104861696 .* -> .*--no-swap-mapped-memory/],
  ['FAULT=none GPUBATON_SWAP=0', 2, 'fail', /^256Mi .* free memory rose by 0 -> .*--no-swap-mapped-memory/],
  ['FAULT=unsupported', 0, 'warn', /^skipped: the GPU has no virtual memory management/],
])('the test of eviction, with %s', async (fault, exitCode, status, words) => {
  const { directory, doctor } = await machine({ memory: GiB }, 1000);
  const faults = join(directory, 'faults.so');
  const source = join(PACKAGE_ROOT, 'test/tools/doctor/fixtures/faults.c');
  const flags = ['-shared', '-fPIC', '-D_GNU_SOURCE', `-I${join(PACKAGE_ROOT, 'native/include')}`];
  expect(await run('cc', [...flags, '-o', faults, source, '-ldl'])).toMatchObject({ code: 0 });
  symlinkSync(LIBRARY_PATH, join(directory, 'libgpubaton.so'));
  const script = [
    '#!/bin/sh',
    `[ "$1" = --eviction-test ] && export ${fault} LD_PRELOAD="${faults}:$LD_PRELOAD"`,
    `exec "${join(NATIVE_DIR, 'workload')}" "$@"`,
  ];
  writeFileSync(join(directory, 'workload'), script.join('\n'), { mode: 0o755 });
  const { code, of, measurements } = await reportOf(doctor(GPU, { GPUBATON_NATIVE_DIR: directory }));
  expect([code, of.data.status, of.eviction.status, measurements.evictedBytes]).toEqual([
    exitCode,
    'ok',
    status,
    undefined,
  ]);
  expect(`${of.eviction.message} -> ${of.eviction.fix}`).toMatch(words);
});

test.concurrent('an interrupt ends its processes and leaves nothing', async () => {
  const { gpus, doctor, leftovers } = await machine({}, 0.05);
  const started = doctor(GPU);
  await working(gpus);
  started.child.kill('SIGINT');
  expect(await started.done).toMatchObject({ code: 130, stdout: '' });
  expect([(await gpus.stats()).gpus[0].contexts, leftovers()]).toEqual([0, []]);
});

test.concurrent('a GPU that is in use is refused untouched', async () => {
  const { gpus, doctor } = await machine();
  const other = startWorkload({ memory: GiB, steps: 0 }, gpus.env);
  try {
    await other.ready;
    const { code, of } = await reportOf(doctor(['--gpu', '-o', 'yaml']));
    expect([code, of.data, (await gpus.stats()).gpus[0].kernels]).toEqual([3, undefined, 0]);
    expect(of.idle.message).toBe('refused: GPU 0 (Tesla T4, 2Gi) is not idle: 1.29Gi of its memory is in use');
  } finally {
    other.begin();
    await other.result;
  }
});

test.concurrent('with no cluster it checks the host, in plain text on a pipe', async () => {
  const { doctor } = await machine({ managedMemory: false });
  const { code, stdout } = await doctor([]).done;
  expect(code).toBe(2);
  expect(stdout).toMatch(/^fail +managed-memory +GPU 0 \(Tesla T4, 2Gi\) cannot swap.*\n +fix: /m);
  expect(stdout).toMatch(/^fail +daemon +no daemon is listening.*\n +fix: start "gpubaton daemon"/m);
  expect(stdout).not.toContain('\x1b');
});

test.concurrent('the shipped workload does not find the simulated driver by itself', async () => {
  const env = { LD_LIBRARY_PATH: undefined, LD_TRACE_LOADED_OBJECTS: '1' };
  const { stdout } = await run(join(NATIVE_DIR, 'workload'), [], { env, cwd: SIMGPU_DIR });
  expect(stdout).toMatch(/libcuda\.so\.1 => /);
  expect(stdout).not.toContain(NATIVE_DIR);
});
