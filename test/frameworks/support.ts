import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect } from '@jest/globals';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { GiB } from '../../src/model/size.js';
import { LIBRARY_PATH, PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { start, waitFor } from '../support/processes.js';

export const FRAMEWORKS = JSON.parse(execFileSync(join(PACKAGE_ROOT, 'scripts/frameworks-env'), { encoding: 'utf8' }));

const SITE_PACKAGES = execFileSync(FRAMEWORKS.python, ['-c', 'import site; print(site.getsitepackages()[0])']);
export const nvidiaLibrary = (name) => join(String(SITE_PACKAGES).trim(), 'nvidia/cu13/lib', name);

export const program = (name) => join(PACKAGE_ROOT, 'test/frameworks/programs', `${name}.py`);

export const ASYNC_ALLOCATOR = { PYTORCH_CUDA_ALLOC_CONF: 'backend:cudaMallocAsync' };
export const EXPANDABLE_SEGMENTS = { PYTORCH_CUDA_ALLOC_CONF: 'expandable_segments:True' };

/** Python on the node's GPUs, under the library and the stand-in runtime. The library comes last, as in a pod. */
export function python(node, args, env = {}) {
  return start(FRAMEWORKS.python, args, {
    env: {
      ...node.gpus.env,
      NVIDIA_VISIBLE_DEVICES: undefined,
      CUDA_VISIBLE_DEVICES: undefined,
      LD_PRELOAD: [...FRAMEWORKS.preload, LIBRARY_PATH].join(' '),
      [LIBRARY_ENV.socketDir]: node.daemon.socketDir,
      GPUBATON_DAEMON_WAIT_MS: '60000',
      ...env,
    },
  });
}

/** The JSON that a job printed. It must end with this status, and by default with nothing on standard error. */
export async function reportOf(job, { code = 0, stderr = /^$/ } = {}) {
  const result = await job.done;
  expect(result).toMatchObject({ code, stderr: expect.stringMatching(stderr) });
  return JSON.parse(result.stdout);
}

/**
 * Runs two jobs of 10 GiB, which say `ready` and then wait for standard input to end. It checks that they took turns
 * and that their memory was paged, and gives their reports.
 */
export async function takeTurns(node, startJob) {
  const jobs = [startJob(), startJob()];
  await waitFor(() => jobs.every(({ stderr }) => stderr), { timeoutMs: 120_000 });
  const [before] = (await node.gpus.stats()).gpus;
  const earlierTurns = (await node.daemon.control.status()).history.length;
  for (const { child } of jobs) child.stdin.end();
  const reports = await Promise.all(jobs.map((job) => reportOf(job, { stderr: /^ready\n$/ })));

  const turns = (await node.turnsOf(...jobs)).slice(earlierTurns);
  const preempted = turns.filter(({ why }) => why === 'preempted').map(({ pid }) => pid);
  expect(new Set(preempted)).toEqual(new Set(jobs.map(({ child }) => child.pid)));

  const [after] = (await node.gpus.stats()).gpus;
  expect(after.preemptions).toBe(before.preemptions);
  // Each job in its turn pushes out at least the 4 GiB that do not fit.
  expect(after.evictedBytes - before.evictedBytes).toBeGreaterThan(2 * 4 * GiB);
  return reports;
}
