import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { GiB } from '../../src/model/size.js';
import { Bench, GRACE } from './lock-bench.js';

const IDLE_MS = 80;
const newBench = (settings = {}) => new Bench({ settings: { queue: 'feedback', ...settings } });

/** A program under the library, which keeps `depth` kernels queued and pauses whenever they have all finished. */
function start(bench, tenant, { compute, priority, gib = 1, gpu = 'g0', kernelMs = 20, depth = 1, pauseMs = 0 } = {}) {
  bench.handle({ type: 'share', tenant, share: { compute }, priority });
  const process = bench.connect(tenant).use(gib, { gpu });
  return { process, gpu, kernelMs, depth, pauseMs, queuedMs: 0, drainedAt: -Infinity, usedMs: 0, longestWaitMs: 0 };
}

function act(job, now) {
  const { process, kernelMs, depth, pauseMs, queuedMs, drainedAt } = job;
  const launches = pauseMs > 0 ? queuedMs === 0 && now >= drainedAt + pauseMs : queuedMs <= (depth - 1) * kernelMs;
  if (launches && process.state !== 'running' && !process.waiting) process.acquire();
  if (launches && process.state === 'running') job.queuedMs += kernelMs;
  const idle = process.state === 'running' && now >= drainedAt + IDLE_MS;
  if (job.queuedMs === 0 && (idle || process.state === 'draining')) process.release();
  if (process.waiting) job.longestWaitMs = Math.max(job.longestWaitMs, now - process.waitingSince);
}

/** Returns each job's share of its GPU's time, of which the jobs with queued work get equal parts. */
function run(bench, jobs, ms) {
  for (const job of jobs) job.usedMs = 0;
  for (let step = 0; step < ms; step++) {
    for (const job of jobs) act(job, bench.now);
    const busy = jobs.filter(({ queuedMs }) => queuedMs > 0);
    for (const job of busy) {
      const part = 1 / busy.filter(({ gpu }) => gpu === job.gpu).length;
      job.usedMs += part;
      job.queuedMs = Math.max(job.queuedMs - part, 0);
      if (job.queuedMs === 0) job.drainedAt = bench.now + 1;
    }
    bench.pass(1);
  }
  return jobs.map(({ usedMs }) => usedMs / ms);
}

const expectNear = (share, due) => expect(Math.abs(share - due)).toBeLessThan(0.05);
const viewOf = (bench, id) => bench.scheduler.view().tenants.find((tenant) => tenant.id === id);
const work = fc.record({
  kernelMs: fc.constantFrom(5, 40, 300),
  depth: fc.constantFrom(1, 3),
  pauseMs: fc.constantFrom(0, 0, 30, 200),
});

test('a tenant never exceeds its cap and is never revoked, whatever it and its neighbours run', () => {
  const property = fc.property(
    fc.constantFrom(0.05, 0.2, 0.5),
    work,
    fc.array(work, { maxLength: 2 }),
    (compute, own, others) => {
      const bench = newBench();
      const jobs = [{ ...own, compute }, ...others].map((options, index) => start(bench, `t${index}`, options));
      const [share] = run(bench, jobs, 30_000);
      expect(share).toBeLessThan(compute + 0.05);
      expect(share).toBeGreaterThan(0.01);
      expect(bench.ended.map(({ why }) => why)).not.toContain('revoked');
      expect(jobs.slice(1).filter(({ longestWaitMs }) => longestWaitMs > 0)).toEqual([]);
    },
  );
  fc.assert(property, { seed: 3, numRuns: 8 });
});

test('whatever the priorities, a tenant that fits waits for 4 s at most and has a share', () => {
  const property = fc.property(fc.array(fc.constantFrom(-5, 0, 1000), { minLength: 2, maxLength: 4 }), (priorities) => {
    const bench = newBench();
    const jobs = priorities.map((priority, index) => start(bench, `t${index}`, { priority }));
    for (const share of run(bench, jobs, 10_000)) expect(share).toBeGreaterThan(0.19 / jobs.length);
    for (const { longestWaitMs } of jobs) expect(longestWaitMs).toBeLessThanOrEqual(4000);
  });
  fc.assert(property, { seed: 3, numRuns: 6 });
});

test.each([
  ['with a deep queue', { kernelMs: 250, depth: 4 }, []],
  ['that pauses while it holds the lock', { pauseMs: 20 }, []],
  ['beside a busy neighbour', {}, [{}]],
  ['beside a holder that hardly uses the GPU', {}, [{ kernelMs: 2, pauseMs: 60 }]],
])('a tenant %s gets its cap', (_, own, others) => {
  const bench = newBench();
  const jobs = [{ ...own, compute: 0.3 }, ...others].map((options, index) => start(bench, `t${index}`, options));
  expectNear(run(bench, jobs, 30_000)[0], 0.3);
});

test('a tenant that stays below its cap never waits, and saves up little', () => {
  const bench = newBench();
  const job = start(bench, 'a', { compute: 0.3, kernelMs: 10, pauseMs: 50 });
  run(bench, [job], 20_000);
  expect(job.longestWaitMs).toBe(0);
  job.process.release();
  bench.pass(3_600_000);
  expectNear(run(bench, [Object.assign(job, { pauseMs: 0 })], 30_000)[0], 0.3);
});

test("a pod's processes share one cap, each GPU has the whole of it, and no process can lift it", () => {
  const bench = newBench();
  const jobs = ['g0', 'g0', 'g1'].map((gpu) => start(bench, 'a', { compute: 0.3, gpu }));
  bench.connect('a', { compute: 0.9 });
  const [first, second, third] = run(bench, jobs, 20_000);
  expectNear(first + second, 0.3);
  expectNear(third, 0.3);
});

test('a drain that outlasts the grace period is paid for, outside the queue, even by a new process', () => {
  const bench = newBench();
  const job = start(bench, 'a', { compute: 0.5, kernelMs: 1.5 * GRACE });
  run(bench, [job], 1.6 * GRACE);
  expect(bench.ended.map(({ why }) => why)).toEqual(['preempted']);
  job.process.close();
  const next = bench.job('a', 12);
  expect(viewOf(bench, 'a')).toMatchObject({ throttled: 'compute', waitingSince: undefined });
  expect([next.state, bench.job('b', 12).state]).toEqual(['waiting', 'running']);
});

test('a capped tenant that does not fit runs in long stretches', () => {
  const bench = newBench();
  const jobs = [start(bench, 'a', { compute: 0.3, gib: 12 }), start(bench, 'b', { gib: 12 })];
  run(bench, jobs, 70_000);
  const turns = bench.ended.filter(({ tenant }) => tenant === 'a');
  expect(turns.map(({ start, end }) => end - start >= 5000)).toEqual([true, true]);
});

test.each([
  ['a higher priority goes first', {}, { priority: 1000 }, 0.9],
  ['equal priorities share alike', {}, {}, 0.5],
  ['the operator can turn priority off', { priorityFirst: false }, { priority: 1000 }, 0.5],
  ['a higher priority that hardly works costs little', {}, { priority: 1000, kernelMs: 1, pauseMs: 70 }, 0.02],
])('%s', (_, settings, first, due) => {
  const bench = newBench(settings);
  const shares = run(bench, [start(bench, 'a', first), start(bench, 'b')], 10_000);
  expectNear(shares[0], due);
  expectNear(shares[1], 1 - due);
});

test('tenants without caps or priorities are sent nothing but their grants', () => {
  const bench = newBench();
  const processes = ['a', 'b'].map((tenant) => bench.connect(tenant, { memory: GiB }).use(1).acquire());
  expect([bench.deadline, ...processes.map(({ heard }) => heard.length)]).toEqual([undefined, 1, 1]);
});
