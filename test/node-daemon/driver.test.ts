import { execFileSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { scratchDir } from '../support/processes.js';
import { startDaemonProcess } from './daemon-process.js';

const LIBRARY = 'libnvidia-ml.so.1';
const sparse = { LD_LIBRARY_PATH: scratchDir() };

beforeAll(() => {
  const source = join(PACKAGE_ROOT, 'test/node-daemon/sparse-nvml.c');
  execFileSync('cc', ['-shared', '-fPIC', '-o', join(sparse.LD_LIBRARY_PATH, LIBRARY), source]);
});

test('missing calls, unsupported calls and a forbidden GPU are not fatal, and SIGTERM stops it cleanly', async () => {
  const daemon = await startDaemonProcess(sparse);
  expect((await daemon.control.status()).gpus).toEqual([
    { uuid: 'GPU-sparse', index: 0, model: 'unknown', memoryBytes: 80 * GiB, healthy: true, tenants: [] },
  ]);
  await daemon.stop();
  const { code, stderr } = await daemon.done;
  expect([code, readdirSync(daemon.socketDir)]).toEqual([0, []]);
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { msg: 'a GPU is unhealthy', cause: 'GPU 1: nvmlDeviceGetHandleByIndex_v2: error 4' },
    { msg: 'listening', gpuCount: 1, antiThrash: 'auto', quantumMs: 30_000, graceMs: 10_000 },
    { msg: 'stopped' },
  ]);
});

test('a driver that does not start gives a clear message', async () => {
  expect(await (await startDaemonProcess({ ...sparse, NO_KERNEL_MODULE: '1' })).done).toMatchObject({
    code: 1,
    stderr: 'gpubaton: the NVIDIA driver does not start (nvmlInit_v2: error 9); check that nvidia-smi works here\n',
  });
});

test('so does no driver', async () => {
  // An unloadable file ends the search, so this holds on a machine with a real driver too.
  const env = { LD_LIBRARY_PATH: scratchDir() };
  writeFileSync(join(env.LD_LIBRARY_PATH, LIBRARY), '');
  const { code, stderr } = await (await startDaemonProcess(env)).done;
  expect([code, stderr.replace(/\(.+\)/, '(…)')]).toEqual([
    1,
    `gpubaton: found no NVIDIA driver: cannot load ${LIBRARY} (…); install the driver, or in a container use the ` +
      'NVIDIA runtime. "gpubaton demo" needs no GPU\n',
  ]);
});
