import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { PACKAGE_ROOT } from '#gpubaton/system/native/paths.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { median } from '../statistics.js';

const ROUNDS = 11;
const TARGET_MS = 400;
const COMMANDS = [
  '--version',
  'scores --help',
  'inject -f examples/training.yaml',
  'scores --cluster-file examples/config/cluster.yaml --memory 8Gi',
];

function timeNode(args: string[]): number {
  const start = performance.now();
  execFileSync(process.execPath, args, { cwd: PACKAGE_ROOT, stdio: 'ignore' });
  return performance.now() - start;
}

/** From start to exit, each run beside one of a bare Node.js, so that both meet the same load. */
function measure(command: string): Figure {
  const args = [join(PACKAGE_ROOT, 'dist/cli/main.js'), ...command.split(' ')];
  const pairs = Array.from({ length: ROUNDS }, () => ({ bare: timeNode(['-e', '']), ours: timeNode(args) }));
  const [bare, ours] = [median(pairs.map((pair) => pair.bare)), median(pairs.map((pair) => pair.ours))];
  return {
    work: `gpubaton ${command.replace(/examples\/\S+/, 'FILE')}`,
    baseline: `bare node: ${bare.toFixed(0)} ms`,
    measured: `${ours.toFixed(0)} ms, ${(ours / bare).toFixed(1)}x`,
    target: `under ${TARGET_MS} ms`,
    met: ours < TARGET_MS,
  };
}

export default { run: () => Promise.resolve(COMMANDS.map(measure)) } satisfies Benchmark;
