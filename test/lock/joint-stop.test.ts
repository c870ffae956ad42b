import { describe, expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { Bench, GRACE, QUANTUM } from './lock-bench.js';
import { COLLECTIVE, stopRanks } from './model-ranks.js';

const CLEAN = { why: 'preempted', drained: true };

function seeded(seed) {
  return () => (seed = (seed * 48271) % 0x7fffffff) / 0x7fffffff;
}

/** Ranks that have up to a second of work queued. Rank 0 has more kernels in each step than the others. */
function skewedRanks(count, kernels, kernelMs, random) {
  return Array.from({ length: count }, (_, rank) => {
    const program = [...Array(kernels + (rank === 0 ? 2 : 0)).fill(kernelMs), COLLECTIVE];
    const stepMs = (program.length - 1) * kernelMs + 0.25;
    return { program, queued: Math.floor(random() * (1000 / stepMs) * program.length) };
  });
}

describe('ranks stop together', () => {
  const shapes = [
    [0, 0.05],
    [20, 0.05],
    [1000, 0.1],
    [10, 5],
    [1, 200],
  ];
  test.each([2, 4, 8].flatMap((count) => shapes.map((shape) => [count, ...shape])))(
    '%i skewed ranks, with %i kernels of %d ms between collectives',
    (count, kernels, kernelMs) => {
      const random = seeded(count * 7919 + kernels);
      for (let trial = 0; trial < 3; trial++) {
        const stop = stopRanks(skewedRanks(count, kernels, kernelMs, random), { random });
        expect(stop).toMatchObject(CLEAN);
        expect(stop.ms).toBeLessThan(GRACE / 2);
      }
    },
  );

  const program = [5, 5, COLLECTIVE];

  test('a rank that comes back from the host late still catches up', () => {
    const ranks = [
      { program, queued: 30 },
      { program, queued: 3, awayMs: 3000 },
    ];
    expect(stopRanks(ranks)).toMatchObject(CLEAN);
  });

  test('libraries that let only their waiting call through catch up too', () => {
    const ranks = [90, 4, 31].map((queued) => ({ program, queued }));
    expect(stopRanks(ranks, { knowsSteps: false })).toMatchObject(CLEAN);
  });

  test.each([1, 30, 300, 1500, 4000])('unrelated processes with kernels of %i ms do not go on in turns', (ms) => {
    const queued = Math.max(Math.floor(1000 / ms), 2);
    const ranks = [1, 0.9, 0.55].map((share) => ({ program: [ms * share], queued }));
    const stop = stopRanks(ranks);
    expect(stop).toMatchObject(CLEAN);
    expect(stop.ms).toBeLessThan(queued * ms + 3 * ms + 500);
  });

  test('a kernel that never ends buys its siblings nothing beyond the grace period', () => {
    const ranks = [Infinity, 5].map((ms) => ({ program: [ms], queued: 1 }));
    expect(stopRanks(ranks)).toMatchObject({ why: 'revoked', ms: GRACE });
  });
});

describe('who gets a step', () => {
  const verbs = ({ heard }) => heard.map(({ type, calls }) => (calls ? 'step' : type)).join(' ');

  function yielding(prepare = () => {}) {
    const bench = new Bench();
    const [stuck, sibling] = [bench.job('job', 6), bench.connect('job', {}, true).use(6).acquire()];
    prepare(stuck);
    bench.job('rival', 12);
    bench.pass(QUANTUM);
    return { bench, stuck, sibling };
  }

  test('a sibling that has drained, once the drain of another has lasted', () => {
    const { bench, stuck, sibling } = yielding();
    stuck.acquire();
    sibling.release().acquire();
    expect(verbs(sibling)).toBe('grant yield');
    bench.pass(100);
    expect([verbs(stuck), verbs(sibling)]).toEqual(['grant yield', 'grant yield step yield']);
  });

  test('not one whose mapped memory is evicted, since no room is made for a step', () => {
    const { bench, sibling } = yielding();
    sibling.release();
    sibling.send({
      type: 'report',
      gpu: 'g0',
      usage: { managed: 0, fixed: 0, contexts: 1, mapped: GiB, evicted: GiB },
    });
    sibling.acquire();
    bench.pass(1000);
    expect(verbs(sibling)).toBe('grant yield');
  });

  test('a process that drains two GPUs may unblock itself, for half of the grace period that is left', () => {
    const { bench, stuck } = yielding((process) => process.use(1, { gpu: 'g1' }));
    bench.pass(1000);
    stuck.acquire();
    bench.pass(1000);
    expect(stuck.heard.slice(2)).toMatchObject([{ type: 'unblock', turn: stuck.turn, ms: (GRACE - 1000) / 2 }]);
  });
});
