import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { DEFAULT_POLICY, policySchema } from '../../../src/model/policy.js';
import { GiB } from '../../../src/model/size.js';
import { DEFAULT_SETTINGS } from '../../../src/lock/settings.js';
import { POINTS_PER_SCORE } from '../../../src/tools/simulate/cluster.js';
import { ProgressBar } from '../../../src/tools/simulate/output/progress-bar.js';
import { bestFitPlacer, extenderPlacer } from '../../../src/tools/simulate/packing/placers.js';
import { arrivalsOf, replayPacking } from '../../../src/tools/simulate/packing/replay.js';
import { seededRandom } from '../../../src/tools/simulate/random.js';
import { runAlone } from '../../../src/tools/simulate/sharing/alone.js';
import { gpusToPartition, placeByExtender, placeByMemory } from '../../../src/tools/simulate/sharing/placements.js';
import { replaySharing } from '../../../src/tools/simulate/sharing/replay.js';
import { RATES, Residency } from '../../../src/tools/simulate/sharing/residency.js';
import { servicesOf } from '../../../src/tools/simulate/sharing/services.js';
import { runOnGpu } from '../../../src/tools/simulate/sharing/virtual-gpu.js';
import { generateTraces } from '../../../src/tools/simulate/traces/generate.js';

const quiet = () => undefined;
const random = () => seededRandom('test');

function service(name, gibibytes, bursts = [], more = {}) {
  const memory = gibibytes * GiB;
  const each = bursts.map(([at, work]) => ({ at, work, bytes: memory }));
  return { name, start: 0, end: 1000, memory, activity: 0.1, bursts: each, ...more };
}

test("the replay's constants are the simulated GPU's and the shipped scheduler's", () => {
  const header = readFileSync('native/simgpu/machine/costs.h', 'utf8');
  for (const [name, rate] of Object.entries(RATES)) {
    expect(Number(new RegExp(`#define ${name} \\(([\\d.]+) \\* GIB\\)`).exec(header)?.[1]) * GiB).toBe(rate);
  }
  expect(parse(readFileSync('deploy/kube-scheduler/config.yaml', 'utf8')).extenders[0].weight * 10).toBe(
    POINTS_PER_SCORE,
  );
});

describe('one GPU', () => {
  function run(...services) {
    const { times, pagingSeconds } = runOnGpu(services, 16 * GiB, { ...DEFAULT_SETTINGS, quantumMs: 30_000 });
    return { times: services.map(({ bursts }) => bursts.map((burst) => times.get(burst))), pagingSeconds };
  }

  test('a pod alone pages in once, and its bursts queue behind each other', () => {
    const { times, pagingSeconds } = run(
      service('a', 13, [
        [0, 10],
        [100, 10],
        [105, 1],
      ]),
    );
    expect(pagingSeconds).toBeCloseTo(13 / 8.5);
    expect(times[0]).toEqual([10 + pagingSeconds, 10, 6].map((time) => expect.closeTo(time)));
  });

  test('a pod alone takes the same times with the lock and without', () => {
    const [pod] = servicesOf(generateTraces(1, 16 * GiB).usage, 1, { pieceSeconds: 2 });
    const locked = [...runOnGpu([pod], 16 * GiB, DEFAULT_SETTINGS, 'slow').times.values()];
    expect([...runAlone(pod, 16 * GiB, 'slow').times.values()]).toEqual(locked.map((time) => expect.closeTo(time, 6)));
  });

  test('pods that fit together share the engine', () => {
    const bursts = [
      [0, 1],
      [100, 10],
    ];
    const { times } = run(service('a', 4, bursts), service('b', 4, bursts));
    expect(times.map((each) => each[1])).toEqual([expect.closeTo(20), expect.closeTo(20)]);
  });

  test('pods that do not fit take turns, and a long job cannot keep the other out', () => {
    const { times, pagingSeconds } = run(service('a', 12, [[0, 500]]), service('b', 12, [[10, 1]]));
    expect(times[1][0]).toBeLessThan(60);
    expect(pagingSeconds).toBeGreaterThan((2 * 12 + 8) / 8.5);
    // The engine is idle only while b waits out its idle time.
    expect(times[0][0]).toBeCloseTo(501 + pagingSeconds, 0);
  });

  test('turns that are revoked while they page do not make later ones page more than a GPU holds', () => {
    const services = [...'abcde'].map((name) => service(name, 38, [[0, 300]]));
    const { pagingSeconds, revokedTurns } = runOnGpu(services, 80 * GiB, { ...DEFAULT_SETTINGS, graceMs: 100 });
    expect(revokedTurns).toBeGreaterThan(0);
    // With so short a grace period, every turn but a pod's last is revoked.
    expect(pagingSeconds / (revokedTurns + services.length)).toBeLessThan(80 / 8.5 + 80 / 12);
  });

  test('paging evicts the oldest memory, even that of the pod which pages', () => {
    const residency = new Residency();
    const gpu = { room: 16 * GiB, prefetch: false, inUse: () => false };
    expect(residency.bringIn('a', 12 * GiB, gpu)).toBeCloseTo(12 / 8.5);
    expect(residency.bringIn('a', 12 * GiB, gpu)).toBe(0);
    expect(residency.bringIn('b', 12 * GiB, { ...gpu, prefetch: true })).toBeCloseTo(12 / 8.5 + 8 / 12);
    expect(residency.bringIn('a', 12 * GiB, gpu)).toBeCloseTo(12 / 8.5 + 12 / 12);
  });

  test('a prefetch moves only what is missing, and is no slower where faults are', () => {
    const residency = new Residency('slow');
    const gpu = { room: 16 * GiB, prefetch: true, inUse: () => false };
    expect(residency.bringIn('a', 9 * GiB, { ...gpu, prefetch: false })).toBeCloseTo(9 / 2.7);
    residency.bringIn('b', 9 * GiB, gpu);
    for (const owner of 'aba') expect(residency.bringIn(owner, 9 * GiB, gpu)).toBeCloseTo(2 / 8.5 + 2 / 12);
    expect(residency.swapped()).toBe(2 * GiB);
  });
});

describe('sharing', () => {
  const samples = (...values) => values.map((value, index) => ({ time: 600 + 60 * index, value }));
  const trace = {
    period: 60,
    leftOut: 0,
    pods: [{ name: 'a', duty: samples(0.5, 0, 0.25), memory: samples(GiB, 3 * GiB, 2 * GiB) }],
  };
  const options = { policy: DEFAULT_POLICY, lock: DEFAULT_SETTINGS, gpuMemory: 16 * GiB, seed: 1 };

  test('each busy sample becomes a burst within its period', () => {
    const [{ bursts, ...declared }] = servicesOf(trace, 1);
    expect(declared).toEqual({ name: 'a', start: 0, end: 180, memory: 3 * GiB, activity: 0.25 });
    expect(bursts).toMatchObject([
      { work: 30, bytes: GiB },
      { work: 15, bytes: 2 * GiB },
    ]);
    expect(bursts.map(({ at, work }) => [at, at + work].map((time) => Math.floor(time / 60)))).toEqual([
      [0, 0],
      [2, 2],
    ]);
  });

  test('pieces keep the work, and stay within its period', () => {
    const [{ bursts }] = servicesOf(trace, 1, { pieceSeconds: 4 });
    expect(bursts.map(({ work }) => work)).toEqual(Array(12).fill(3.75));
    expect(bursts.map(({ at }) => Math.floor(at / 60))).toEqual([...Array(8).fill(0), ...Array(4).fill(2)]);
  });

  test('a logged request is a burst at its time, or within its period if the times are rounded', () => {
    const pods = [{ ...trace.pods[0], requests: [{ time: 660, value: 7 }] }];
    const burstsOf = (rounded, more) => servicesOf({ ...trace, pods, log: { rounded } }, 1, more)[0].bursts;
    expect(burstsOf(false)).toEqual([{ at: 60, work: 7, bytes: 3 * GiB }]);
    expect(burstsOf(true).map(({ at }) => at > 60 && at <= 113)).toEqual([true]);
    expect(burstsOf(true, { bursts: 'duty' })).toEqual(servicesOf(trace, 1)[0].bursts);
    expect(() => servicesOf(trace, 1, { bursts: 'requests' })).toThrow('needs a request log');
  });

  test('the extender keeps busy pods apart, where memory alone pairs them', () => {
    const pods = [
      service('busy', 12, [], { activity: 0.9 }),
      service('idle', 13),
      service('new', 12, [], { activity: 0.9 }),
    ];
    const company = (layout) => layout.find((each) => each.includes(pods[2])).map(({ name }) => name);
    expect(company(placeByExtender(pods, { ...options, gpus: 2 }, random()))).toEqual(['idle', 'new']);
    expect(company(placeByMemory(pods, 2))).toEqual(['busy', 'new']);
  });

  test('a pod that has left frees its room, and one that finds none is refused', () => {
    const pods = [
      service('a', 12, [], { end: 10 }),
      service('b', 12, [], { start: 5 }),
      service('c', 12, [], { start: 10 }),
    ];
    const policy = policySchema.parse({ maxOversubscription: 1 });
    expect(placeByExtender(pods, { ...options, policy, gpus: 1 }, random())).toEqual([[pods[0], pods[2]]]);
    expect(gpusToPartition(pods, 16 * GiB)).toBe(2);
  });

  test('a seed decides the result, and with a GPU each nobody waits', () => {
    const { usage } = generateTraces(1, 16 * GiB);
    const replay = (seed) =>
      replaySharing({ ...usage, pods: usage.pods.slice(0, 4) }, { ...options, seed, gpus: [4, 1] }, quiet);
    const { results } = replay(1);
    expect(results[1].slowdown).toBeGreaterThan(1.1);
    expect(results[3]).toMatchObject({ placement: 'memory alone', gpus: 4, slowdown: 1, meanWait: 0 });
    expect(replay(1).results).toEqual(results);
    expect(replay(2).results).not.toEqual(results);
  });

  test('a pod larger than the GPU is an error', () => {
    expect(() => replaySharing(trace, { ...options, gpuMemory: 2 * GiB }, quiet)).toThrow(
      `the pod "a" uses 3Gi, more than a GPU's 2Gi; raise --gpu-memory`,
    );
  });
});

describe('packing', () => {
  const node = { name: 'a', milliCpu: 8000, memory: 8 * GiB, gpus: 2, model: 'T4' };
  const pod = (gpus, milliGpu, more = {}) => ({ milliCpu: 1000, memory: GiB, gpus, milliGpu, models: [], ...more });

  describe.each([
    ['the extender', () => extenderPlacer([node], DEFAULT_POLICY, random())],
    ['best fit', () => bestFitPlacer([node], random())],
  ])('%s', (_name, create) => {
    test.each([
      ['fills a GPU exactly', [pod(1, 1000), pod(1, 600), pod(1, 401), pod(1, 399), pod(1, 1)], [1, 1, 0, 1, 1]],
      ['does not join two GPUs', [pod(1, 600), pod(1, 600), pod(1, 600), pod(2, 400)], [1, 1, 0, 1]],
      ['counts CPU', [pod(0, 0, { milliCpu: 7500 }), pod(1, 100)], [1, 0]],
      ['counts RAM', [pod(0, 0, { memory: 8 * GiB }), pod(1, 100)], [1, 0]],
      ['heeds the model', [pod(1, 100, { models: ['A10'] }), pod(1, 100, { models: ['A10', 'T4'] })], [0, 1]],
    ])('%s', (_what, pods, placed) => {
      expect(pods.map(create()).map(Number)).toEqual(placed);
    });
  });

  test('every pod arrives once before any is redrawn', () => {
    const pods = [pod(1, 100), pod(1, 100), pod(1, 100)];
    const arrivals = arrivalsOf(pods, 1050, random());
    expect([arrivals.length, new Set(arrivals.slice(0, 3)).size]).toEqual([10, 3]);
  });

  test('the curve follows demand until the GPUs are as full as they get', () => {
    const options = { policy: DEFAULT_POLICY, seed: 1, runs: 2 };
    for (const result of replayPacking({ nodes: [node], pods: [pod(1, 400)] }, options, quiet).results) {
      expect(result.allocatedByRun).toEqual([80, 80]);
      expect([0, 40, 100, 130].map((demand) => result.curve[demand].allocated)).toEqual([0, 40, 80, 80]);
    }
  });
});

test.each([
  [true, [`\r\x1b[KPacking [${'#'.repeat(15)}${'.'.repeat(15)}] 50%`, '\r\x1b[K']],
  [false, []],
])('the progress bar, when isTTY is %j', (isTTY, expected) => {
  const written = [];
  const bar = new ProgressBar({ isTTY, write: (text) => written.push(text) });
  [0.5, 0.501].forEach(bar.stage('Packing'));
  bar.clear();
  expect(written).toEqual(expected);
});
