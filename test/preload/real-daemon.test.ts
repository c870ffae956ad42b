import { expect, test } from '@jest/globals';
import { runTogether, startWorkload } from '../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { GiB, machine } from '../simgpu/support.js';
import { PLAIN_SIMGPU } from './support/build.js';

test('two 12 GiB jobs share a simulated 16 GiB GPU in turns, and their data stays intact', async () => {
  const gpus = await machine();
  const daemon = await startDaemonProcess({ ...gpus.env, LD_LIBRARY_PATH: PLAIN_SIMGPU });
  const env = { ...gpus.env, LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: daemon.socketDir };
  const results = await runTogether([1, 2].map(() => startWorkload({ memory: 12 * GiB, steps: 3, pauseMs: 150 }, env)));
  for (const result of results) expect(result).toMatchObject({ outcome: 'ok', stderr: '' });
  const { preemptions, faultedBytes } = await gpus.gpu();
  expect(preemptions).toBe(0);
  expect(faultedBytes).toBeGreaterThanOrEqual(24 * GiB);
});
