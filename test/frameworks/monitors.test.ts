import { expect, test } from '@jest/globals';
import { GiB, MiB } from '../../src/model/size.js';
import { gpuKey } from '../../src/node-daemon/clients/lock-service.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startNode } from '../end-to-end/node.js';
import { waitFor } from '../support/processes.js';
import { python, reportOf } from './support.js';

const MEMORY = 2 * GiB;
const LIMIT = 4 * GiB;

/** Runs a monitor under the library, on the claim of a tenant that holds the lock with all its memory on the GPU. */
async function watchTenant(args, env = {}) {
  const node = await startNode();
  const claim = { GPUBATON_CLAIM_1: `${gpuKey(node.gpus.uuids[0])},${LIMIT},${LIMIT}` };
  const tenant = node.job({ memory: MEMORY, steps: 1_000_000, kernelMs: 100 }, claim);
  await tenant.ready;
  tenant.begin();
  const gpu = await waitFor(async () => (await node.gpus.stats()).gpus.find((each) => each.residentBytes >= MEMORY));
  const monitor = python(node, ['-m', ...args], { LD_PRELOAD: LIBRARY_PATH, ...claim, ...env });
  return { monitor, gpu, pid: tenant.child.pid };
}

test("gpustat shows the GPU, the claim's memory and use, and the tenant", async () => {
  const { monitor, gpu, pid } = await watchTenant(['gpustat', '--json']);
  const memory = { 'memory.total': LIMIT / MiB, 'memory.used': MEMORY / MiB };
  expect((await reportOf(monitor)).gpus).toMatchObject([
    { uuid: gpu.uuid, name: 'Tesla T4', ...memory, processes: [{ pid }] },
  ]);
});

test('so does nvitop', async () => {
  const { monitor, pid } = await watchTenant(['nvitop', '--once']);
  const { code, stdout, stderr } = await monitor.done;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('Tesla T4');
  expect(stdout).toContain(`${MEMORY / MiB}MiB / ${LIMIT / MiB}MiB`);
  expect(stdout).toMatch(new RegExp(`\\b0 +${pid} C `));
});

test('with GPUBATON_NVML=0 a monitor shows the whole GPU', async () => {
  const { monitor, gpu } = await watchTenant(['gpustat', '--json'], { GPUBATON_NVML: '0' });
  const usedMiB = (gpu.residentBytes + gpu.unswappableBytes) / MiB;
  expect((await reportOf(monitor)).gpus).toMatchObject([{ 'memory.total': 16384, 'memory.used': usedMiB }]);
});
