import type { Command } from 'commander';
import { UserError } from '../model/user-error.js';
import type { DaemonStatus } from '../node-daemon/control/api.js';
import { addClusterOptions, namesCluster, requireCluster, type ClusterOptions } from './cluster-options.js';
import { socketDirOption } from './daemon-options.js';
import { nameOption } from './options.js';
import { outputOption, printReport, type OutputFormat } from './output.js';

interface StatusOptions extends ClusterOptions {
  socketDir: string;
  node?: string;
  output?: OutputFormat;
}

async function readStatus(options: StatusOptions, command: Command): Promise<DaemonStatus> {
  if (!namesCluster(command, ['node'])) {
    const { controlClient } = await import('../tools/daemon-client/local.js');
    return controlClient(options.socketDir).status();
  }
  const { node, gpubatonNamespace: namespace } = options;
  if (node === undefined) throw new UserError('name a node with --node, or see all with "gpubaton top"');
  const { clusterSource } = await import('../tools/top/sources.js');
  const [reading] = await clusterSource(await requireCluster(options), { node, namespace })();
  if (reading && 'status' in reading) return reading.status;
  throw new UserError(reading?.error);
}

async function showStatus(options: StatusOptions, command: Command): Promise<void> {
  const { formatStatus } = await import('../tools/daemon-client/status-table.js');
  const status = await readStatus(options, command);
  await printReport(options.output, status, () => formatStatus(status));
}

export function addStatusCommand(program: Command): void {
  const command = program
    .command('status')
    .description("show one daemon's settings and tenants; json and yaml add the recent turns")
    .addOption(socketDirOption())
    .addOption(nameOption('--node <name>', "this node's daemon, in place of this machine's"))
    .addOption(outputOption(['json', 'yaml']));
  addClusterOptions(command).action(showStatus);
}
