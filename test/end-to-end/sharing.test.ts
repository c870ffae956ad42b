import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { runTogether, WORKLOAD_PATH } from '../../src/tools/workload/workload.js';
import { runCli } from '../support/processes.js';
import { CORRECT, LARGE, startNode } from './node.js';

const endings = (turns) => turns.map(({ why }) => why);

function expectOneAtATime(turns) {
  expect(endings(turns)).toContain('preempted');
  expect(turns.slice(1).filter(({ start }, before) => start < turns[before].end)).toEqual([]);
}

test('tenants that fit run together', async () => {
  const node = await startNode({ quantum: '10ms' });
  const jobs = [node.job({ ...LARGE, memory: 7 * GiB }), node.job({ ...LARGE, memory: 7 * GiB })];
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT]);
  expect((await node.overlaps())[0]).toBeGreaterThan(0);
  expect(endings(await node.turnsOf(...jobs))).not.toContain('preempted');
});

test('two that do not fit take turns, and their work never overlaps', async () => {
  const node = await startNode({ quantum: '250ms' });
  const jobs = [node.job(LARGE), node.job(LARGE)];
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT]);
  expect(await node.overlaps()).toEqual([0]);
  expectOneAtATime(await node.turnsOf(...jobs));
});

test('two that pause after each step keep their turns over the pauses', async () => {
  const node = await startNode();
  // A pause is 150 ms of real time, so the library releases in each.
  const pausing = { ...LARGE, steps: 12, pauseMs: 3000 };
  const jobs = [node.job(pausing), node.job(pausing)];
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT]);
  expect(await node.overlaps()).toEqual([0]);
  expect((await node.turnsOf(...jobs)).length).toBeLessThan(2 * pausing.steps);
});

test('jobs that use two GPUs in opposite order both finish', async () => {
  const node = await startNode({ gpuCount: 2, quantum: '250ms' });
  const jobs = ['0,1', '1,0'].map((order) => node.job({ ...LARGE, devices: 2 }, { CUDA_VISIBLE_DEVICES: order }));
  expect(await runTogether(jobs)).toMatchObject([CORRECT, CORRECT]);
  expect(await node.overlaps()).toEqual([0, 0]);
  const turns = await node.turnsOf(...jobs);
  expectOneAtATime(turns);
  for (const { gpus } of turns) expect(gpus.toSorted()).toEqual(node.gpus.uuids.toSorted());
});

test('a declared limit is the size that a program sees, and exceeding it gives out-of-memory', async () => {
  const { daemon, gpus } = await startNode();
  const limited = ['run', '--socket-dir', daemon.socketDir, '--memory', '2Gi', WORKLOAD_PATH, '--steps', '1'];
  const env = { ...gpus.env, NVIDIA_VISIBLE_DEVICES: undefined, CUDA_VISIBLE_DEVICES: undefined };
  const [within, beyond] = await Promise.all(
    ['2Gi', '3Gi'].map((size) => runCli([...limited, '--memory', size], { env })),
  );
  expect([within.code, within.stderr, JSON.parse(within.stdout).totalMemory]).toEqual([0, '', 2 * GiB]);
  expect([beyond.code, JSON.parse(beyond.stdout).outcome]).toEqual([1, 'out-of-memory']);
  expect(beyond.stderr).toMatch(/^gpubaton.*\nworkload: cuMemAlloc_v2: CUDA_ERROR_OUT_OF_MEMORY\n$/);
});
