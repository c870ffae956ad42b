import { Option, type Command } from 'commander';
import { parseDuration } from '../model/duration.js';
import { UserError } from '../model/user-error.js';
import type { NodeTuning, Targets } from '../tools/daemon-client/tune-nodes.js';
import { formatSettings, type LockSettings } from '../lock/settings.js';
import { formatTable } from '../tools/terminal/table.js';
import { printable } from '../model/printable.js';
import { namesCluster, requireCluster, type ClusterOptions } from './cluster-options.js';
import { addLockOptions, lockSettingsIn, socketDirOption, type LockFlags } from './daemon-options.js';
import { contextOption, kubeconfigOption, parseDnsName, parseFlag, repeatable } from './options.js';
import { EXIT, outputOption, printReport, type OutputFormat } from './output.js';

interface CtlOptions extends LockFlags, ClusterOptions {
  socketDir: string;
  node?: string[];
  all?: boolean;
  reset?: boolean;
  releaseGpus?: boolean;
  resumeGpus?: boolean;
  timeout: string;
  output?: OutputFormat;
}

async function tuneLocal({ socketDir, reset, output }: CtlOptions, change: Partial<LockSettings>): Promise<void> {
  const { controlClient } = await import('../tools/daemon-client/local.js');
  const daemon = controlClient(socketDir);
  if (reset) await daemon.reset();
  const settings = await daemon.configure(change);
  await printReport(output, { version: 1, ...settings }, () => formatSettings(settings));
}

const timeoutOf = ({ timeout }: CtlOptions): number => parseFlag('--timeout', timeout, parseDuration);

function targetsOf(options: CtlOptions): Targets {
  if (!options.node && !options.all) throw new UserError('no node was named; give --node NAME or --all');
  return { nodes: options.node, timeoutMs: timeoutOf(options) };
}

async function reportNodes(options: CtlOptions, nodes: NodeTuning[]): Promise<void> {
  await printReport(options.output, { version: 1, nodes }, () =>
    formatTable([['NODE', 'RESULT', 'DETAIL'], ...nodes.map(({ node, result, detail }) => [node, result, detail])]),
  );
  if (nodes.every(({ result }) => result === 'failed')) process.exitCode = 1;
  else if (nodes.some(({ result }) => result !== 'applied')) process.exitCode = EXIT.someNodesFailed;
}

async function tuneCluster(options: CtlOptions, change: Partial<LockSettings>): Promise<void> {
  const order = { ...targetsOf(options), change, reset: options.reset ?? false };
  const { tuneNodes } = await import('../tools/daemon-client/tune-nodes.js');
  await reportNodes(options, await tuneNodes(await requireCluster(options), order));
}

async function releaseLocal(options: CtlOptions, release: boolean): Promise<void> {
  const { controlClient } = await import('../tools/daemon-client/local.js');
  const { releaseLocally } = await import('../tools/daemon-client/release.js');
  const outcome = await releaseLocally(controlClient(options.socketDir), release, timeoutOf(options));
  await printReport(options.output, { version: 1, ...outcome }, () => `${printable(outcome.detail)}\n`);
  if (outcome.result !== 'applied') process.exitCode = EXIT.someNodesFailed;
}

async function releaseCluster(options: CtlOptions, release: boolean): Promise<void> {
  const targets = targetsOf(options);
  const { releaseNodes } = await import('../tools/daemon-client/release.js');
  await reportNodes(options, await releaseNodes(await requireCluster(options), release, targets));
}

async function configure(options: CtlOptions, command: Command): Promise<void> {
  const change = lockSettingsIn(options);
  const inCluster = namesCluster(command, ['node', 'all']);
  const changesLock = options.reset === true || Object.values<unknown>(change).some((value) => value !== undefined);
  if (options.releaseGpus ?? options.resumeGpus) {
    if (changesLock)
      throw new UserError('--release-gpus and --resume-gpus take no other setting; change the lock in a separate call');
    return (inCluster ? releaseCluster : releaseLocal)(options, options.releaseGpus ?? false);
  }
  if (!changesLock) {
    const status = inCluster ? 'gpubaton status --node NODE' : 'gpubaton status';
    throw new UserError(`nothing to change; give a setting such as --quantum, or see the settings with "${status}"`);
  }
  await (inCluster ? tuneCluster : tuneLocal)(options, change);
}

export function addCtlCommand(program: Command): void {
  const command = program
    .command('ctl')
    .description("change the lock's settings: persistently on a cluster's nodes, or on this machine until a restart")
    .option(
      '--node <name>',
      'on this node; repeatable',
      repeatable((text) => parseFlag('--node', text, parseDnsName)),
    )
    .addOption(new Option('--all', 'on every node that has a GPUNode').conflicts('node'))
    .option('--reset', "undo earlier changes, and return to the daemon's flags")
    .option('--release-gpus', 'withdraw the GPUs and close NVML, for a driver upgrade, a MIG change or a GPU reset')
    .addOption(new Option('--resume-gpus', 'undo --release-gpus').conflicts('releaseGpus'));
  addLockOptions(command)
    .option('--timeout <duration>', 'how long to wait for the daemons', '30s')
    .addOption(outputOption(['json', 'yaml']))
    .addOption(kubeconfigOption())
    .addOption(contextOption())
    .addOption(socketDirOption())
    .action(configure);
}
