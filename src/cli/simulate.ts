import { access, constants, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { Option, type Command } from 'commander';
import { parseDuration } from '../model/duration.js';
import { parseSize } from '../model/size.js';
import { messageOf, UserError } from '../model/user-error.js';
import type { ReplayOptions } from '../tools/simulate/report.js';
import { parseFlag, wholeNumber } from './options.js';
import { outputOption, printReport, type OutputFormat } from './output.js';

interface SimulateFlags {
  policy?: string;
  gpuMemory: string;
  gpus?: string;
  bursts?: ReplayOptions['bursts'];
  piece?: string;
  rates?: ReplayOptions['rates'];
  runs: string;
  seed: string;
  scoreOtherPods?: boolean;
  chart?: string;
  output?: OutputFormat;
}

const MAX_GPUS = 100_000;
const MAX_RUNS = 1000;

async function readOptions(flags: SimulateFlags): Promise<ReplayOptions> {
  const { readPolicy } = await import('../files/placement-settings.js');
  const { DEFAULT_SETTINGS } = await import('../lock/settings.js');
  return {
    policy: await readPolicy(flags.policy),
    lock: DEFAULT_SETTINGS,
    gpuMemory: parseFlag('--gpu-memory', flags.gpuMemory, parseSize),
    gpus: flags.gpus?.split(',').map((count) => parseFlag('--gpus', count, wholeNumber(1, MAX_GPUS))),
    bursts: flags.bursts,
    pieceSeconds: flags.piece === undefined ? undefined : parseFlag('--piece', flags.piece, parseDuration) / 1000,
    rates: flags.rates,
    runs: parseFlag('--runs', flags.runs, wholeNumber(1, MAX_RUNS)),
    seed: parseFlag('--seed', flags.seed, wholeNumber(0, 2 ** 32)),
    scoreOtherPods: flags.scoreOtherPods,
  };
}

async function simulate(paths: string[], flags: SimulateFlags): Promise<void> {
  const { drawChart } = await import('../tools/simulate/output/chart.js');
  const { ProgressBar } = await import('../tools/simulate/output/progress-bar.js');
  const { describeReport } = await import('../tools/simulate/output/tables.js');
  const { replay } = await import('../tools/simulate/report.js');
  const { generateTraces } = await import('../tools/simulate/traces/generate.js');
  const { readTraces } = await import('../tools/simulate/traces/read.js');
  const { chart, output } = flags;
  const cannotWrite = (error: unknown): never => {
    throw new UserError(
      `--chart: cannot write it (${messageOf(error)}); name a file in a directory that you can write to`,
    );
  };
  // Checked first, since a replay can take minutes.
  if (chart !== undefined) await access(dirname(chart), constants.W_OK).catch(cannotWrite);

  const options = await readOptions(flags);
  const generated = paths.length === 0;
  const traces = generated ? generateTraces(options.seed, options.gpuMemory) : await readTraces(paths);
  const bar = new ProgressBar(process.stderr);
  let report;
  try {
    report = replay(traces, generated ? 'generated' : 'trace', options, (stage) => bar.stage(stage));
  } finally {
    bar.clear();
  }
  await printReport(output, report, () => describeReport(report));
  if (chart !== undefined) await writeFile(chart, drawChart(report)).catch(cannotWrite);
}

export function addSimulateCommand(program: Command): void {
  program
    .command('simulate')
    .description('replay a trace in virtual time, through the real placement and lock')
    .argument(
      '[trace...]',
      'CSV or .tar.gz files in the openb or GenAI format, or their directory; by default a generated workload',
    )
    .option('--policy <file>', 'placement limits, in place of the defaults')
    .option('--gpu-memory <size>', 'size of each GPU, for a GenAI trace', '48Gi')
    .option('--gpus <counts>', 'sizes of cluster to try for a GenAI trace, with commas; by default a sweep')
    .addOption(
      new Option('--bursts <source>', 'what bursts come from; by default the request log, if there is one').choices([
        'duty',
        'requests',
      ]),
    )
    .option('--piece <duration>', 'cut bursts into pieces of at most this length, such as 1s')
    .addOption(
      new Option('--rates <name>', 'speed of page faults; by default calibrated').choices(['calibrated', 'slow']),
    )
    .option('--runs <count>', 'orders of arrival to try for an openb trace', '1')
    .option('--score-other-pods', 'let the extender score the pods of an openb trace that want no GPU')
    .option('--seed <number>', 'seed of every random choice', '1')
    .option('--chart <file>', 'also draw the curves, as SVG')
    .addOption(outputOption(['json', 'yaml']))
    .action(simulate);
}
