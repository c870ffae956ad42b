import { expect, test } from '@jest/globals';
import { WORKLOAD_PATH } from '../../src/tools/workload/workload.js';
import { runCli } from '../support/processes.js';
import { startNode } from './node.js';

const SPEED = 20;
/** The most that a tenant with a cap of 20% can save up. */
const SAVED_SECONDS = 0.8 * SPEED;

// Load only lowers a share, so this has no lower bound. test/lock/compute.test.ts checks that in virtual time.
test("run --compute bounds the GPU's busy time", async () => {
  const { daemon, gpus } = await startNode();
  const capped = ['run', '--socket-dir', daemon.socketDir, '--compute', '20%', WORKLOAD_PATH];
  const work = ['--steps', '100', '--kernel-ms', '400', '--time-scale', String(SPEED)];
  const env = { ...gpus.env, NVIDIA_VISIBLE_DEVICES: undefined, CUDA_VISIBLE_DEVICES: undefined };
  const { code, stdout, stderr } = await runCli([...capped, ...work], { env });
  expect([code, stderr]).toEqual([0, '']);
  const [{ busySeconds }] = (await gpus.stats()).gpus;
  expect(busySeconds).toBeGreaterThan(2 * SAVED_SECONDS);
  expect(busySeconds - SAVED_SECONDS).toBeLessThan(0.25 * JSON.parse(stdout).seconds);
  const endings = (await daemon.control.status()).history.map(({ why }) => why);
  expect(endings).toContain('preempted');
  expect(endings).not.toContain('revoked');
}, 60_000);
