import { expect, test } from '@jest/globals';
import { GiB, MiB } from '../../src/model/size.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startNode } from '../end-to-end/node.js';
import { waitFor } from '../support/processes.js';
import { python, reportOf } from './support.js';

const MEMORY = 2 * GiB;

/** Runs a monitor under the library, while a tenant holds the lock with all of its memory on the GPU. */
async function watchTenant(...args) {
  const node = await startNode();
  const tenant = node.job({ memory: MEMORY, steps: 1_000_000, kernelMs: 100 });
  await tenant.ready;
  tenant.begin();
  const gpu = await waitFor(async () => (await node.gpus.stats()).gpus.find((each) => each.residentBytes >= MEMORY));
  const monitor = python(node, ['-m', ...args], { LD_PRELOAD: LIBRARY_PATH });
  return { monitor, gpu, pid: tenant.child.pid, usedMiB: (gpu.residentBytes + gpu.unswappableBytes) / MiB };
}

test('gpustat shows the GPU, its memory and the tenant', async () => {
  const { monitor, gpu, pid, usedMiB } = await watchTenant('gpustat', '--json');
  expect((await reportOf(monitor)).gpus).toMatchObject([
    { uuid: gpu.uuid, name: 'Tesla T4', 'memory.total': 16384, 'memory.used': usedMiB, processes: [{ pid }] },
  ]);
});

test('so does nvitop', async () => {
  const { monitor, pid, usedMiB } = await watchTenant('nvitop', '--once');
  const { code, stdout, stderr } = await monitor.done;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('Tesla T4');
  expect(stdout).toContain(`${usedMiB}MiB / 16384MiB`);
  expect(stdout).toMatch(new RegExp(`\\b0 +${pid} C `));
});
