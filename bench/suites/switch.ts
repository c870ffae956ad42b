import { GiB, MiB } from '#gpubaton/model/size.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { compilerObstacle } from '../library/workshop.js';
import { percentOver } from '../lock/workloads.js';
import { movedInProcesses } from '../switch/in-processes.js';
import { movedInVirtualTime } from '../switch/in-virtual-time.js';

const CONTEXT = 300 * MiB;
const TARGET = 1.2;

/** Sizes are in GiB. */
const EVEN = [8.5, 9, 10, 12, 15].map((size) => [size, size]);
const UNEVEN = [
  [10, 6.5],
  [13, 4],
  [12, 8],
  [15, 2],
  [15, 9],
];
const THREE = [
  [6, 6, 6],
  [8, 6, 4],
  [9, 9, 9],
];
const BLOCK_COUNTS = [1, 16, 256];

interface Point {
  name: string;
  needed: number;
  moved: number;
}

const inBytes = (sizes: readonly number[]): number[] => sizes.map((size) => size * GiB);
const format = (bytes: number): string => `${(bytes / GiB).toFixed(2)} GiB`;

function point(sizes: readonly number[], moved: number, detail = ''): Point {
  const excess = sizes.reduce((sum, size) => sum + size * GiB + CONTEXT, -16 * GiB);
  // A tenant that was evicted whole has only its own memory to bring back.
  const needed = sizes.reduce((sum, size) => sum + Math.min(size * GiB, excess), 0) / sizes.length;
  return { name: `${sizes.join(' + ')} GiB${detail}`, needed, moved };
}

const worstOf = (points: readonly Point[]): Point =>
  points.reduce((worst, each) => (each.moved / each.needed <= worst.moved / worst.needed ? worst : each));

function figure(work: string, { name, needed, moved }: Point, targeted = true): Figure {
  return {
    work: `${work}: ${name}`,
    baseline: `${format(needed)} do not fit`,
    measured: `${format(moved)}, ${percentOver(moved, needed)}`,
    ...(targeted ? { target: 'within 20%', met: moved <= TARGET * needed } : { target: '' }),
    simulated: true,
  };
}

function inVirtualTime(): Figure[] {
  const run = (sizes: number[], prefetch = true, rates?: 'slow'): Point =>
    point(sizes, movedInVirtualTime(inBytes(sizes), { prefetch }, rates));
  const worst = (sweep: number[][], rates?: 'slow'): Point => worstOf(sweep.map((sizes) => run(sizes, true, rates)));
  return [
    figure('No prefetch', run([9, 9], false), false),
    figure('Default settings', run([9, 9])),
    figure('Worst of even sizes', worst(EVEN)),
    figure('Worst of uneven sizes', worst(UNEVEN)),
    figure('Worst of three tenants', worst(THREE)),
    figure('Worst of even sizes, slow faults', worst(EVEN, 'slow')),
  ];
}

async function inProcesses(): Promise<Figure[]> {
  const run = async (sizes: number[], blocks: number): Promise<Point> =>
    point(sizes, await movedInProcesses(inBytes(sizes), blocks), `, each in ${blocks}`);
  const points = [];
  for (const blocks of BLOCK_COUNTS) points.push(await run([9, 9], blocks));
  return [
    figure('Real processes, worst of block counts', worstOf(points)),
    figure('Real processes', await run([8.5, 8.5], 16)),
    figure('Real processes', await run([13, 4], 16)),
  ];
}

export default {
  obstacle: compilerObstacle,
  run: async () => [...inVirtualTime(), ...(await inProcesses())],
} satisfies Benchmark;
