import { join } from 'node:path';
import { LIBRARY_PATH, PACKAGE_ROOT, SIMGPU_DIR } from '#gpubaton/system/native/paths.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { compilerObstacle, measure, Workshop } from '../library/workshop.js';
import { mean } from '../statistics.js';

/** Each as training_step.c names it, and as the table does. */
const MIXES = {
  equal: 'equal sizes',
  mixed: 'mixed sizes',
  'two-stream': 'mixed sizes, freed in a second stream',
  changing: 'sizes that change with each step',
};
const BLOCKS = [16, 200, 2000];
/** One on each side of the time for which a pool keeps what is above its threshold. */
const STEP_MS = [100, 400];
const WITHIN = 1.1;

interface Point {
  blocks: number;
  stepMs: number;
  bare: number;
  ours: number;
}

const ratio = ({ bare, ours }: Point): number => ours / bare;
const ms = (value: number): string => `${value.toFixed(0)} ms`;

async function sweep(workshop: Workshop, program: string, mix: string, threshold: string): Promise<Point[]> {
  const preloaded = { ...workshop.gpuEnv, LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: workshop.socketDir };
  const points: Point[] = [];
  for (const blocks of BLOCKS) {
    for (const stepMs of STEP_MS) {
      const command = [program, mix, String(blocks), String(stepMs), threshold];
      const bare = mean(await measure(command, workshop.gpuEnv));
      points.push({ blocks, stepMs, bare, ours: mean(await measure(command, preloaded)) });
    }
  }
  return points;
}

function worstOf(points: Point[], work: string, hasTarget: boolean): Figure {
  const worst = points.reduce((a, b) => (ratio(b) > ratio(a) ? b : a));
  const best = Math.min(...points.map(ratio));
  return {
    work: `${work}; worst at ${worst.blocks} blocks and ${ms(worst.stepMs)}`,
    baseline: `no library: ${ms(worst.bare)}`,
    measured: `${ms(worst.ours)}, ${ratio(worst).toFixed(2)} times (best ${best.toFixed(2)})`,
    target: hasTarget ? 'within 10%' : '',
    met: hasTarget ? ratio(worst) <= WITHIN : undefined,
    simulated: true,
  };
}

export default {
  obstacle: compilerObstacle,
  run: () =>
    Workshop.use(async (workshop) => {
      const flags = [`-I${join(PACKAGE_ROOT, 'native/simgpu')}`, join(SIMGPU_DIR, 'libcuda.so.1'), '-lm'];
      const program = await workshop.compile('training_step', 'training_step.c', ...flags);
      await workshop.startDaemon();
      const figures: Figure[] = [];
      for (const [mix, work] of Object.entries(MIXES)) {
        figures.push(worstOf(await sweep(workshop, program, mix, 'max'), work, true));
      }
      return [...figures, worstOf(await sweep(workshop, program, 'mixed', '0'), 'mixed sizes, threshold 0', false)];
    }),
} satisfies Benchmark;
