import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { LIBRARY_PATH, PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { GiB, machine, T4 } from '../simgpu/support.js';
import { run, start, waitFor } from '../support/processes.js';

const PYTHON = process.env.NVIDIA_PYTHON;
const client = (name) => join(PACKAGE_ROOT, 'test/nvidia/clients', name);

/** The job keeps its memory until `finish`. */
async function cudaJob(size, env) {
  const job = start(PYTHON, [client('cuda_job.py'), String(size)], { env });
  await Promise.race([waitFor(() => job.stdout || job.child.exitCode !== null), job.done]);
  if (!job.stdout) throw new Error((await job.done).stderr);
  return { report: JSON.parse(job.stdout), finish: () => (job.child.stdin.end(), job.done) };
}

async function underGpubaton(gpus) {
  const daemon = await startDaemonProcess(gpus.env);
  return { ...gpus.env, LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: daemon.socketDir };
}

test('cuda-bindings runs on the simulated driver', async () => {
  const gpus = await machine();
  const job = await cudaJob(12 * GiB, gpus.env);
  const usable = 16 * GiB - (await gpus.gpu()).reservedBytes;
  expect(job.report).toEqual({
    uuid: gpus.uuids[0].replace(/GPU|-/g, ''),
    total: usable,
    deviceTotal: usable,
    managed: false,
    intact: true,
    again: 'CUDA_ERROR_OUT_OF_MEMORY',
  });
  expect(await job.finish()).toMatchObject({ code: 0, stderr: '' });
});

test.each(['0', '1'])(
  'under gpubaton, two cuda-bindings jobs oversubscribe a GPU within their declared sizes (per-thread streams: %s)',
  async (perThread) => {
    const env = {
      ...(await underGpubaton(await machine())),
      GPUBATON_MEMORY: String(13 * GiB),
      CUDA_PYTHON_CUDA_PER_THREAD_DEFAULT_STREAM: perThread,
    };
    const jobs = await Promise.all([1, 2].map(() => cudaJob(12 * GiB, env)));
    for (const job of jobs) {
      expect(job.report).toMatchObject({
        total: 13 * GiB,
        deviceTotal: 13 * GiB,
        managed: false,
        intact: true,
        again: 'CUDA_ERROR_OUT_OF_MEMORY',
      });
      const { code, stderr } = await job.finish();
      expect(stderr).toMatch(/^gpubaton: out of memory on GPU 0: 12.* more would exceed the declared 13.*\n$/);
      expect(code).toBe(0);
    }
  },
);

test('nvidia-ml-py, under gpubaton, describes a healthy GPU beside a lost one, with the memory of a claim', async () => {
  const gpus = await machine([T4, T4]);
  await cudaJob(8 * GiB, gpus.env);
  const claim = { GPUBATON_CLAIM_1: `${gpus.uuids[0].replace('GPU-', '')},${4 * GiB},${4 * GiB}` };
  const env = { ...(await underGpubaton(gpus)), ...claim };
  await cudaJob(3 * GiB, env);
  await gpus.fail(1);
  const { stdout, stderr } = await run(PYTHON, [client('nvml_report.py')], { env });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    driver: '615.00',
    cuda: 13050,
    gpus: [
      {
        uuid: gpus.uuids[0],
        index: 0,
        name: 'Tesla T4',
        total: 4 * GiB,
        used: 3 * GiB,
        bus: '00000000:01:00.0',
        tesla: true,
        turing: true,
        capability: [7, 5],
        utilization: 0,
        virtualization: 0,
        mig: 'Not Supported',
      },
      'GPU is lost',
    ],
  });
});
