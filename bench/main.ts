import { readdirSync } from 'node:fs';
import { availableParallelism, cpus, loadavg } from 'node:os';
import { Argument, Command } from 'commander';
import type { Benchmark, Figure, Inputs } from './benchmark.js';

const SUITES = new URL('suites/', import.meta.url);
const NAMES = readdirSync(SUITES).flatMap((file) => /^(.+)\.js$/.exec(file)?.[1] ?? []);

/** In Markdown, as docs/performance.md has it. */
function describe(figures: readonly Figure[]): string {
  const rows = figures.map(({ work, baseline, measured, target, met, simulated }) => [
    simulated ? `${work} (simulated)` : work,
    ...[baseline, measured, target],
    met === undefined ? '' : met ? 'met' : '**missed**',
  ]);
  const line = (cells: string[]): string => `| ${cells.join(' | ')} |`.replace(/ {2,}/g, ' ');
  return [line(['Work', 'Baseline', 'gpubaton', 'Target', '']), '|---|---|---|---|---|', ...rows.map(line)].join('\n');
}

async function run(named: string[], inputs: Inputs): Promise<void> {
  const machine = `${cpus()[0]?.model ?? process.arch}, ${availableParallelism()} cores, Node.js ${process.version}`;
  console.log(`${machine}, load ${loadavg()[0]?.toFixed(1) ?? 'unknown'}`);
  for (const name of named.length > 0 ? named : NAMES) {
    const { default: benchmark } = (await import(new URL(`${name}.js`, SUITES).href)) as { default: Benchmark };
    const obstacle = benchmark.obstacle?.(inputs);
    console.log(`\n== ${name}`);
    console.log(obstacle === undefined ? describe(await benchmark.run(inputs)) : `not run: ${obstacle}`);
    if (obstacle !== undefined && named.length > 0) process.exitCode = 1;
  }
}

await new Command('npm run bench --')
  .addArgument(new Argument('[benchmark...]', 'which to run; by default all').choices(NAMES))
  .option('--nvshare <file>', "nvshare's libnvshare.so, with nvshare-scheduler beside it")
  .option('--earlier <file>', 'an earlier build of libgpubaton.so, to compare the cost of a launch with')
  .option('--traces <directory>', 'where the openb and GenAI traces are')
  .action(run)
  .parseAsync();
