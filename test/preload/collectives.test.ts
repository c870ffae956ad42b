import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startWorkload } from '../../src/tools/workload/workload.js';
import { GiB, MiB, T4 } from '../simgpu/support.js';
import { scratchDir } from '../support/processes.js';
import { simulatedNode } from './support/simulated-node.js';

const SMALL = { ...T4, memory: 2 * GiB, reserved: 0 };
/** The simulated GPU runs a thousand times faster than the lock's clock, so this is 2 ms. */
const KERNEL_MS = 2000;
const STEPS = 200;

const processes = (count, options = () => ({})) =>
  Array.from({ length: count }, (_, rank) => ({ rank, ranks: count, gpus: `${rank % 2}`, ...options(rank) }));
const oneProcess = (options) => [{ devices: 2, ranks: 2, gpus: '0,1', ...options }];

test.each([
  ['two rank processes of which one launches more', processes(2, (rank) => ({ extraKernels: 2 * rank }))],
  ['four rank processes that launch different numbers of kernels', processes(4, (rank) => ({ extraKernels: rank }))],
  ['two rank processes of which one pauses on the host', processes(2, (rank) => ({ pauseMs: rank * KERNEL_MS }))],
  ['two rank processes with mapped memory', processes(2, () => ({ mapped: true }))],
  // With two, the queue's bound is even and seldom falls inside a collective.
  ['the three GPUs of one thread', oneProcess({ devices: 3, ranks: 3, gpus: '0,1,2', memory: GiB / 2 })],
  ['two threads with a GPU each', oneProcess({ threads: true, steps: STEPS / 2 })],
])(
  '%s stop together at every yield',
  async (_title, members) => {
    const { gpus, lock, pod } = await simulatedNode([SMALL, SMALL, SMALL]);
    lock.configure({ quantumMs: 40, queue: 'fifo', learnWorkingSets: false });
    const board = join(scratchDir(), 'board');
    const [{ ranks }] = members;
    const stops = [];
    lock.observe({
      ended({ tenant, why }) {
        if (tenant !== 'pod/job') return;
        // A rank that is in a later round than another has a kernel that still spins.
        const words = readFileSync(board);
        const rounds = Array.from({ length: ranks }, (_, rank) => words.readBigUInt64LE(8 * rank));
        stops.push({ why, together: new Set(rounds).size === 1 });
      },
    });
    const start = ({ env }, { gpus: visible, ...options }) =>
      startWorkload(
        { kernelMs: KERNEL_MS, workingSet: 16 * MiB, timeScale: 1000, ...options },
        { ...gpus.env, ...env, LD_PRELOAD: LIBRARY_PATH, CUDA_VISIBLE_DEVICES: visible },
      );
    const [job, other] = [await pod('job'), await pod('rival')];
    const workloads = members.map((member) =>
      start(job, { memory: GiB / ranks, steps: STEPS, collective: board, ...member }),
    );
    await Promise.all(workloads.map(({ ready }) => ready));
    const rival = start(other, { gpus: '0,1', devices: 2, memory: GiB, steps: 1e9, pauseMs: 1 });
    try {
      await rival.ready;
      for (const workload of [rival, ...workloads]) workload.begin();
      for (const { result } of workloads) expect(await result).toMatchObject({ outcome: 'ok', stderr: '' });
    } finally {
      for (const { child } of [rival, ...workloads]) child.kill('SIGKILL');
    }

    expect(stops.filter(({ why, together }) => why === 'revoked' || !together)).toEqual([]);
    expect(stops.filter(({ why }) => why === 'preempted').length).toBeGreaterThan(1);
    // Two ranks on one GPU take time slices from each other.
    if (ranks < 4) for (const { preemptions } of (await gpus.stats()).gpus) expect(preemptions).toBe(0);
  },
  120_000,
);
