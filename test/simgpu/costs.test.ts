import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';

// Every simulated figure rests on these. They change only with new evidence from hardware, never to suit a policy,
// and `npm run bench -- calibration` must pass afterwards.
test('the parameters of the model are those that were calibrated', () => {
  const header = readFileSync(new URL('../../native/simgpu/machine/costs.h', import.meta.url), 'utf8');
  const defined = [...header.matchAll(/^#define (\w+) (.+)$/gm)].map(([, name, value]) => [name, value]);
  expect(Object.fromEntries(defined)).toEqual({
    MIB: '(1ULL << 20)',
    GIB: '(1ULL << 30)',
    BLOCK_BYTES: '(2 * MIB)',
    CONTEXT_BYTES: '(300 * MIB)',
    TIME_SLICE_SECONDS: '2e-3',
    LAUNCH_SECONDS: '5e-6',
    FAULT_RATE: '(8.5 * GIB)',
    SLOW_FAULT_RATE: '(2.7 * GIB)',
    EVICTION_RATE: '(12.0 * GIB)',
    PREFETCH_RATE: '(8.5 * GIB)',
    BUS_COPY_RATE: '(12.0 * GIB)',
    DEVICE_COPY_RATE: '(300.0 * GIB)',
  });
});
