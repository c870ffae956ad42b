import { afterEach, expect, jest, test } from '@jest/globals';
import { pino } from 'pino';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { refresh } from '../../src/node-daemon/nvml/monitor.js';
import { GPU } from './in-process.js';

afterEach(() => void jest.useRealTimers());

test('GPUs are unhealthy while the driver hangs, and healthy once it answers', async () => {
  jest.useFakeTimers();
  const inventory = new Inventory(pino({ level: 'silent' }));
  const found = { gpus: [GPU], failures: [] };
  await refresh(inventory, async () => found);

  let answer;
  const refreshed = refresh(inventory, () => new Promise((resolve) => (answer = resolve)));
  jest.advanceTimersByTime(59_999);
  expect(inventory.current.gpus).toEqual([GPU]);
  jest.advanceTimersByTime(1);
  expect(inventory.current.gpus).toEqual([{ ...GPU, healthy: false, problem: 'the driver has not answered for 1m' }]);

  answer(found);
  await refreshed;
  expect([inventory.current.gpus, jest.getTimerCount()]).toEqual([[GPU], 0]);
});
