import { Option, type Command } from 'commander';
import { parseDuration } from '../model/duration.js';
import { takesColour } from '../tools/terminal/colour.js';
import { printable } from '../model/printable.js';
import type { TopReport } from '../tools/top/report.js';
import type { StatusSource } from '../tools/top/sources.js';
import type { Grouping } from '../tools/top/usage-table.js';
import { addClusterOptions, namesCluster, requireCluster, type ClusterOptions } from './cluster-options.js';
import { socketDirOption } from './daemon-options.js';
import { nameOption, parseFlag } from './options.js';
import { EXIT, isData, outputOption, printReport, warn, type OutputFormat } from './output.js';

interface TopOptions extends ClusterOptions {
  socketDir: string;
  node?: string;
  namespace?: string;
  by?: Grouping;
  once?: boolean;
  interval: string;
  output?: OutputFormat;
}

async function chooseSource(options: TopOptions, command: Command): Promise<StatusSource> {
  const { clusterSource, defaultSource, localSource } = await import('../tools/top/sources.js');
  const { socketDir, node, gpubatonNamespace: namespace } = options;
  if (namesCluster(command, ['node'])) return clusterSource(await requireCluster(options), { node, namespace });
  return command.getOptionValueSource('socketDir') === 'default' ? defaultSource(socketDir) : localSource(socketDir);
}

const failuresIn = ({ nodes }: TopReport): string[] =>
  nodes.flatMap(({ name, error }) => (error === undefined ? [] : printable(`${name}: ${error}`)));

async function top(options: TopOptions, command: Command): Promise<void> {
  const intervalMs = parseFlag('--interval', options.interval, parseDuration);
  const { reportTop } = await import('../tools/top/report.js');
  const { formatTop } = await import('../tools/top/table.js');
  const { formatUsage } = await import('../tools/top/usage-table.js');
  const source = await chooseSource(options, command);
  const read = async (): Promise<TopReport> => reportTop(await source(), options.namespace);
  const style = { wide: options.output === 'wide', colour: takesColour(process.stdout) };
  const format = (report: TopReport): string =>
    options.by ? formatUsage(report.usage, options.by, style) : formatTop(report, style);

  if (process.stdout.isTTY && process.env.TERM !== 'dumb' && !options.once && !isData(options.output)) {
    const { showLive } = await import('../tools/top/screen.js');
    await showLive(async () => {
      const report = await read();
      return [...failuresIn(report), format(report)].join('\n');
    }, intervalMs);
  }
  const report = await read();
  const failures = failuresIn(report);
  const noneAnswered = failures.length === report.nodes.length;
  await printReport(options.output, report, () => (noneAnswered ? '' : format(report)));
  failures.forEach(warn);
  if (failures.length > 0) process.exitCode = noneAnswered ? 1 : EXIT.someNodesFailed;
}

export function addTopCommand(program: Command): void {
  const command = program
    .command('top')
    .description('watch who holds and who waits for each GPU, in a cluster or on this machine')
    .addOption(nameOption('--node <name>', 'only this node'))
    .addOption(nameOption('-n, --namespace <name>', "list only this namespace's pods"))
    .addOption(
      new Option('-A, --all-namespaces', 'list the pods of all namespaces, as by default').conflicts('namespace'),
    )
    .addOption(
      new Option('--by <what>', 'sum declared and used memory, GPU time and waits').choices(['namespace', 'pod']),
    )
    .option('--once', 'print once, as when the output is not a terminal')
    .option('--interval <duration>', 'time between updates', '2s')
    .addOption(outputOption());
  addClusterOptions(command).addOption(socketDirOption()).action(top);
}
