import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { ANTI_THRASH_MODES, DEFAULT_SETTINGS, QUEUE_KINDS } from '../../../src/lock/settings.js';
import { policySchema } from '../../../src/model/policy.js';
import { GiB } from '../../../src/model/size.js';
import { describeReport } from '../../../src/tools/simulate/output/tables.js';
import { seededRandom } from '../../../src/tools/simulate/random.js';
import { replay } from '../../../src/tools/simulate/report.js';
import { placeByExtender, placeByMemory } from '../../../src/tools/simulate/sharing/placements.js';
import { servicesOf } from '../../../src/tools/simulate/sharing/services.js';
import { DRAIN_MS, runOnGpu } from '../../../src/tools/simulate/sharing/virtual-gpu.js';
import { sum } from '../../../src/tools/simulate/statistics.js';

/** A turn takes a request, a release and a few ticks. */
const EVENTS_PER_TURN = 10;

const percent = fc.integer({ min: 0, max: 100 }).map((value) => value / 100);
const scenario = fc.record({
  pods: fc.array(
    fc.record({ start: fc.nat(3), samples: fc.array(fc.tuple(percent, percent), { minLength: 1, maxLength: 4 }) }),
    { minLength: 1, maxLength: 7 },
  ),
  period: fc.constantFrom(0.1, 1, 20),
  lateBy: fc.constantFrom(0, 9e10),
  gpuMemory: fc.constantFrom(1, 16, 80, 640).map((size) => size * GiB),
  gpus: fc.integer({ min: 1, max: 2 }),
  pieceSeconds: fc.constantFrom(undefined, 1),
  rates: fc.constantFrom('calibrated', 'slow'),
  policy: fc.constantFrom(1, 2, 8).map((maxOversubscription) => policySchema.parse({ maxOversubscription })),
  lock: fc.record({
    antiThrash: fc.constantFrom(...ANTI_THRASH_MODES),
    queue: fc.constantFrom(...QUEUE_KINDS),
    quantumMs: fc.constantFrom(10, 1000, 30_000),
    graceMs: fc.constantFrom(10, 10_000),
    autoQuantum: fc.boolean(),
    prefetch: fc.boolean(),
    learnWorkingSets: fc.boolean(),
    anticipate: fc.boolean(),
  }),
});

function traceOf({ pods, period, lateBy, gpuMemory }) {
  const podOf = ({ start, samples }, index) => {
    const timeOf = (at) => (index > 0 ? lateBy : 0) + (start + at) * period;
    return {
      name: `pod-${index}`,
      duty: samples.map(([value], at) => ({ time: timeOf(at), value })),
      memory: samples.map(([, share], at) => ({ time: timeOf(at), value: share * gpuMemory })),
    };
  };
  return { period, leftOut: 0, pods: pods.map(podOf) };
}

test('every burst ends, in a number of events that its work bounds', () => {
  const property = fc.property(scenario, (options) => {
    const all = servicesOf(traceOf(options), 1, options);
    for (const services of [...placeByExtender(all, options, seededRandom(1)), ...placeByMemory(all, options.gpus)]) {
      const { times, events, swappedBytes } = runOnGpu(services, options.gpuMemory, options.lock, options.rates);
      const bursts = services.flatMap((service) => service.bursts);
      const turns = sum(bursts.map(({ work }) => 1 + Math.ceil((work * 1000) / DRAIN_MS)));
      expect(bursts.filter((burst) => !(times.get(burst) >= burst.work - 1e-3))).toEqual([]);
      expect(events).toBeLessThanOrEqual(EVENTS_PER_TURN * (turns + services.length + 1));
      expect(swappedBytes).toBeLessThanOrEqual(sum(services.map(({ memory }) => memory)));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 120 });
});

test('a cluster with more work than it can do is reported as overloaded', () => {
  const pod = { start: 0, samples: Array(10).fill([0.9, 0.45]) };
  const usage = traceOf({ pods: Array(4).fill(pod), period: 60, lateBy: 0, gpuMemory: 80 * GiB });
  const options = { policy: policySchema.parse({}), lock: DEFAULT_SETTINGS, gpuMemory: 80 * GiB, seed: 1 };
  const report = replay({ usage }, 'trace', { ...options, gpus: [1, 4] }, () => () => undefined);
  const [, crowded, , roomy] = report.sharing.results;
  expect([crowded.overloadedGpus, roomy.overloadedGpus]).toEqual([1, 0]);
  expect(describeReport(report)).toContain('Overloaded: 1 of 1 GPUs (memory alone)');
  expect(roomy.hostRam).toMatchObject({ reservedBytes: 144 * GiB, swappedBytes: 0 });
  // Beside 80Gi on the GPU, less what the contexts take.
  expect(crowded.hostRam.swappedBytes / GiB).toBeGreaterThan(64);
  expect(crowded.hostRam.swappedBytes / GiB).toBeLessThan(67);
});

test.each([
  [1e10, {}, 'over 30 years of GPU work'],
  [1e6, { pieceSeconds: 0.01 }, '--piece makes 100000000 bursts'],
])('a replay that would take too long is refused (%#)', (period, options, message) => {
  const trace = traceOf({ pods: [{ start: 0, samples: [[1, 1]] }], period, lateBy: 0, gpuMemory: GiB });
  expect(() => servicesOf(trace, 1, options)).toThrow(message);
});
