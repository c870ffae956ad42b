import { Option, type Command } from 'commander';
import { changeSettings, DEFAULT_SETTINGS } from '../lock/settings.js';
import type { MainOptions } from '../node-daemon/main.js';
import { parseListenAddress } from '../system/net/listen.js';
import { parseStatusAddress } from '../system/net/loopback.js';
import { stopSignal } from '../system/stop-signal.js';
import { addCountedOptions, countedOptions, type CountedFlags } from './daemon-counted-options.js';
import { addDraOptions } from './daemon-dra-options.js';
import { addHostOptions, hostOptions, type HostFlags } from './daemon-host-options.js';
import { addLockOptions, lockSettingsIn, refuseFlags, socketDirOption, type LockFlags } from './daemon-options.js';
import { contextOption, kubeconfigOption, logLevelOption, parseDirectory, parsedOption } from './options.js';

type PassedOn = Omit<MainOptions, 'host' | 'counted' | 'settings' | 'waitForGpus' | 'canRestart'>;

interface Flags extends PassedOn, HostFlags, CountedFlags, LockFlags {
  priorityFirst: boolean;
  waitForGpus?: boolean;
  restartForDriver?: boolean;
}

async function runDaemon(flags: Flags, command: Command): Promise<void> {
  const { waitForGpus = false } = flags;
  if (!flags.healthListen) refuseFlags(command, ['--pod-metrics'], '--health-listen');
  if (!flags.nodeName) refuseFlags(command, ['--pod-metrics'], '--node-name');
  const host = hostOptions(flags, command);
  const counted = countedOptions(flags, command);
  const settings = changeSettings(DEFAULT_SETTINGS, {
    ...lockSettingsIn(flags),
    ...(!flags.priorityFirst && { priorityFirst: false }),
  });
  // The kubelet sets this variable in every container.
  const isNodesPod = Boolean(process.env.KUBERNETES_SERVICE_HOST && flags.nodeName);
  const canRestart = flags.restartForDriver ?? (waitForGpus && isNodesPod);
  const stopping = new AbortController();
  void stopSignal().then(() => stopping.abort());
  const { daemonMain } = await import('../node-daemon/main.js');
  await daemonMain({ ...flags, host, counted, settings, waitForGpus, canRestart }, stopping.signal);
}

export function addDaemonCommand(program: Command): void {
  const command = program
    .command('daemon')
    .description("decide who runs on this machine's GPUs, and publish them to the cluster")
    .addOption(socketDirOption())
    .addOption(
      parsedOption(
        '--nvshare-socket-dir <dir>',
        "serve nvshare's clients too; they look in /var/run/nvshare",
        parseDirectory,
      ),
    );
  addLockOptions(command, DEFAULT_SETTINGS)
    .option('--no-priority-first', 'let tenants that fit run together whatever their priorities')
    .option('--no-swap-mapped-memory', "never move cuMemCreate memory to its owner's host RAM")
    .addOption(new Option('--node-name <name>', 'this node; without it, no cluster is used').env('NODE_NAME'))
    .addOption(kubeconfigOption())
    .addOption(contextOption());
  addDraOptions(addCountedOptions(addHostOptions(command)))
    .option('--wait-for-gpus', 'with no driver or no GPU, idle until there is one')
    .option('--restart-for-driver', 'exit when only a new container can get the GPUs; on in a pod with --wait-for-gpus')
    .option('--no-restart-for-driver', 'never exit to get a new container')
    .addOption(parsedOption('--kernel-root <dir>', "directory with the host's proc and sys", parseDirectory, '/'))
    .addOption(parsedOption('--health-listen <host:port>', 'serve /healthz, /readyz and /metrics', parseListenAddress))
    .option('--pod-metrics', 'add metrics that name pods and namespaces; whoever reaches /metrics can read them')
    .addOption(parsedOption('--status-listen <host:port>', "loopback address for top's requests", parseStatusAddress))
    .addOption(logLevelOption().default(process.env.NVSHARE_DEBUG === undefined ? 'info' : 'debug'))
    .action(runDaemon);
}
