import { describe, expect, test } from '@jest/globals';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { GiB } from '../../src/model/size.js';
import { startNode } from '../end-to-end/node.js';
import { waitFor } from '../support/processes.js';
import { ASYNC_ALLOCATOR, EXPANDABLE_SEGMENTS, program, python, reportOf, takeTurns } from './support.js';

const ALLOCATORS = [
  ['native', {}],
  ['cudaMallocAsync', ASYNC_ALLOCATOR],
];

test('two programs of 10 GiB take turns on a GPU of 16, and end with their data intact', async () => {
  const node = await startNode({ quantum: '500ms' });
  const args = [program('hold_and_train'), '--gib', '10', '--steps', '80', '--wait'];
  const reports = await takeTurns(node, () => python(node, args, { [LIBRARY_ENV.memory]: String(11 * GiB) }));
  for (const report of reports) {
    expect(report).toMatchObject({ outcome: 'ok', markers: 640, totalMemory: 11 * GiB });
    expect(report.peakMemory).toBeGreaterThan(10 * GiB);
  }
});

test('two programs with 12 GiB of expandable segments share 16 beside one on managed memory, and keep their data', async () => {
  const rounds = 2;
  const node = await startNode({ quantum: '500ms' });
  const env = { ...EXPANDABLE_SEGMENTS, [LIBRARY_ENV.memory]: String(13 * GiB) };
  const jobs = [0, 1].map(() => python(node, [program('expandable'), '--gib', '12'], env));
  const trainer = python(node, [program('hold_and_train'), '--gib', '6', '--steps', '30', '--wait']);
  await waitFor(() => [...jobs, trainer].every(({ stderr }) => stderr), { timeoutMs: 120_000 });
  trainer.child.stdin.end();

  for (let round = 1; round <= rounds; round++) {
    for (const [job, other] of [jobs, jobs.toReversed()]) {
      const before = job.stderr;
      job.child.stdin.write('\n');
      await waitFor(() => job.stderr !== before || job.child.signalCode);
      expect(job.stderr).toBe(`ready\n${'round\n'.repeat(round)}`);
      // The job had all of its 12 GiB on the GPU, which left less than 4 for the other.
      expect(await node.evictedBytes(other)).toBeGreaterThan(8 * GiB);
    }
  }

  for (const { child } of jobs) child.stdin.end();
  for (const job of jobs) {
    const report = await reportOf(job, { stderr: /^ready\n(round\n)+$/ });
    expect(report).toMatchObject({ expandable: true, intactMarkers: 12 * 64, correctReplays: rounds });
    expect(report.releasedBytes).toBeGreaterThan(rounds * 0.9 * GiB);
  }
  expect(await reportOf(trainer, { stderr: /^ready\n$/ })).toMatchObject({ outcome: 'ok', markers: 6 * 64 });
  expect((await node.turnsOf(...jobs, trainer)).map(({ why }) => why)).not.toContain('revoked');
}, 180_000);

describe('beside a tenant that fills the GPU and always wants it', () => {
  /** Runs a program that has to give the lock up as it goes, and gives its report. */
  async function contend(name, env = {}) {
    const node = await startNode({ quantum: '50ms' });
    const rival = node.job({ memory: 15.5 * GiB, workingSet: GiB, steps: 1_000_000, kernelMs: 100 });
    await rival.ready;
    rival.begin();
    await node.reaches(rival, 'holding');

    const job = python(node, [program(name)], env);
    const report = await reportOf(job);
    const endings = (await node.turnsOf(job)).map(({ why }) => why);
    expect(endings).toContain('preempted');
    expect(endings).not.toContain('revoked');
    expect(await node.overlaps()).toEqual([0]);
    return report;
  }

  test('a training loop runs, though its kernels change nothing', async () =>
    expect(await contend('train')).toEqual({ device: 'Tesla T4', optimizerSteps: [20], weightsChanged: false }));

  test('graphs are captured unbroken, and replay on new data', async () =>
    expect(await contend('graphs')).toEqual({ ranInCapture: false, correctReplays: 50 }));

  test('the async allocator never reuses memory that is in use', async () =>
    expect(await contend('churn', ASYNC_ALLOCATOR)).toEqual({ backend: 'cudaMallocAsync', intact: 100 }));

  test('DataLoader workers are forked for each epoch, and their batches arrive', async () =>
    expect(await contend('data_loader')).toEqual({ inOrder: true, workers: 6 }));
});

test('copies deliver their data', async () => {
  const node = await startNode({ gpuCount: 2 });
  expect(await reportOf(python(node, [program('copies')]))).toEqual({
    pageable: true,
    within_gpu: true,
    between_gpus: true,
    pinned_on_two_streams: true,
  });
});

describe.each(ALLOCATORS)('with the %s allocator', (backend, allocator) => {
  test('the limit raises OutOfMemoryError, and freed memory can be used again', async () => {
    const limit = 4.5 * GiB;
    const job = python(await startNode(), [program('fill_memory')], { ...allocator, [LIBRARY_ENV.memory]: `${limit}` });
    const round = { gib: 4, error: expect.stringMatching(/out of memory.*4\.50 GiB/s) };
    const stderr = /^(gpubaton: out of memory on GPU 0: 1 GiB more .* 4\.50 GiB .*\n)+$/;
    expect(await reportOf(job, { stderr })).toEqual({ backend, total: limit, rounds: [round, round] });
  });

  test('a program that exits with work queued keeps its status, and leaves nothing behind', async () => {
    const node = await startNode();
    const job = python(node, [program('leave'), '3'], allocator);
    expect(await reportOf(job, { code: 3 })).toEqual({ backend });
    expect(await node.turnsOf(job)).not.toEqual([]);
    const [gpu] = (await node.gpus.stats()).gpus;
    expect(gpu).toMatchObject({ contexts: 0, unswappableBytes: 0, residentBytes: 0 });
    expect(gpu.faultedBytes).toBeGreaterThan(0);
  });
});
