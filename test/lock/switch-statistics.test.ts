import { expect, test } from '@jest/globals';
import { SwitchStatistics } from '../../src/lock/switch-statistics.js';

test.each([
  [2000, 16],
  [1000, 16],
  [500, 48],
  [200, 144],
  [0, 256],
])('with a prefetch of %d ms against 2000 by faults, faults are tried again every %d readings', (prefetchMs, every) => {
  const statistics = new SwitchStatistics();
  statistics.measurable = true;
  const byFaults = [];
  for (let reading = 0; reading <= 2 * every; reading++) {
    const prefetched = statistics.prefersPrefetch();
    statistics.recordSwitch(prefetched ? prefetchMs : 2000, prefetched);
    if (!prefetched) byFaults.push(reading);
  }
  expect(byFaults).toEqual([0, every, 2 * every]);
});
