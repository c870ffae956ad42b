import { expect, test } from '@jest/globals';
import { MiB } from '../../src/model/size.js';
import { runTogether } from '../../src/tools/workload/workload.js';
import { CORRECT, LARGE, startNode } from './node.js';

const T4 = { model: 'Tesla T4', memory: 15_360 * MiB, reserved: 393 * MiB };
/** Two of these and their contexts fit in the T4's total, but not in the 14,967 MiB that its driver leaves. */
const JOB = { ...LARGE, memory: 7380 * MiB };

async function pagedByTwoJobs(node) {
  expect(await runTogether([node.job(JOB), node.job(JOB)])).toMatchObject([CORRECT, CORRECT]);
  const [{ faultedBytes, prefetchedBytes }] = (await node.gpus.stats()).gpus;
  return faultedBytes + prefetchedBytes;
}

test('two jobs that fit only if reserved memory is counted take turns', async () => {
  const node = await startNode({ gpu: T4 });
  expect(await pagedByTwoJobs(node)).toBeLessThan(4 * JOB.memory);
  expect(await node.overlaps()).toEqual([0]);
  expect((await node.daemon.control.status()).gpus[0].memoryBytes).toBe(T4.memory);
});

test('on a driver that does not say what it reserves, they run together, page, and still end right', async () => {
  const node = await startNode({ gpu: T4 });
  await node.daemon.stop();
  await node.gpus.setUnsupported(['nvmlDeviceGetMemoryInfo_v2']);
  await node.startDaemon();
  expect(await pagedByTwoJobs(node)).toBeGreaterThan(2 * JOB.memory);
  expect((await node.overlaps())[0]).toBeGreaterThan(0);
});

test("a tenant that declares the GPU's total is told it, can allocate it, and takes turns with another", async () => {
  const node = await startNode({ gpu: T4 });
  const whole = node.job({ ...LARGE, memory: T4.memory, steps: 2 }, { GPUBATON_MEMORY: String(T4.memory) });
  const results = await runTogether([whole, node.job({ ...JOB, steps: 2 })]);
  expect(results).toMatchObject([{ ...CORRECT, totalMemory: T4.memory }, CORRECT]);
  expect(await node.overlaps()).toEqual([0]);
});
