import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { startNode } from '../end-to-end/node.js';
import { ASYNC_ALLOCATOR, program, python, reportOf } from './support.js';

test("the async allocator's blocks are faulted in once for all steps, and its statistics count them", async () => {
  const node = await startNode();
  const report = await reportOf(python(node, [program('async_steps')], ASYNC_ALLOCATOR));
  expect(report.peakAllocated).toBeGreaterThan(2 * GiB);
  expect(report.reserved).toBeGreaterThanOrEqual(report.peakAllocated);
  expect(report.reservedWhenEmptied).toBeGreaterThanOrEqual(report.allocated);
  expect(report.reservedWhenEmptied).toBeLessThan(GiB);
  const [{ faultedBytes }] = (await node.gpus.stats()).gpus;
  expect(faultedBytes).toBeGreaterThan(GiB);
  expect(faultedBytes).toBeLessThan(2 * report.peakAllocated);
});
