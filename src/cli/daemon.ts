import { Option, type Command } from 'commander';
import { changeSettings, DEFAULT_SETTINGS } from '../lock/settings.js';
import { parseListenAddress, type ListenAddress } from '../system/net/listen.js';
import type { LogLevel } from '../system/log.js';
import { parseStatusAddress } from '../system/net/loopback.js';
import { stopSignal } from '../system/stop-signal.js';
import { addCountedOptions, countedOptions, type CountedFlags } from './daemon-counted-options.js';
import { addDraOptions } from './daemon-dra-options.js';
import { addHostOptions, hostOptions, type HostFlags } from './daemon-host-options.js';
import { addLockOptions, lockSettingsIn, socketDirOption, type LockFlags } from './daemon-options.js';
import { contextOption, kubeconfigOption, logLevelOption, parseDirectory, parseFlag } from './options.js';

interface Flags extends HostFlags, CountedFlags, LockFlags {
  socketDir: string;
  nvshareSocketDir?: string;
  nodeName?: string;
  kubeconfig?: string;
  context?: string;
  waitForGpus?: boolean;
  restartForDriver?: boolean;
  kernelRoot: string;
  healthListen?: ListenAddress;
  statusListen?: ListenAddress;
  logLevel: LogLevel;
}

/** EX_TEMPFAIL. It is not 0, so that a container with the restart policy `on-failure` is replaced too. */
const EXIT_FOR_RESTART = 75;

async function runDaemon(flags: Flags, command: Command): Promise<void> {
  const { socketDir, nvshareSocketDir, nodeName, kubeconfig, context, timeSlice, healthListen } = flags;
  const { waitForGpus = false, kernelRoot } = flags;
  const host = hostOptions(flags, command);
  const counted = countedOptions(flags, command);
  const stopping = new AbortController();
  void stopSignal().then(() => stopping.abort());
  const [{ createLogger }, { serveHealth }, { DaemonRun }] = await Promise.all([
    import('../system/log.js'),
    import('../system/http/health.js'),
    import('../node-daemon/run.js'),
  ]);
  const log = createLogger('daemon', flags.logLevel);
  const metrics = healthListen && new (await import('../system/metrics.js')).Metrics();
  // The kubelet sets this variable in every container.
  const isNodesPod = Boolean(process.env.KUBERNETES_SERVICE_HOST && nodeName);
  const daemon = new DaemonRun(
    {
      socketDir,
      nvshareSocketDir,
      nodeName,
      kubeconfig,
      context,
      host,
      counted,
      timeSlice,
      settings: changeSettings(DEFAULT_SETTINGS, lockSettingsIn(flags)),
      log,
      metrics,
      waitForGpus,
      canRestart: flags.restartForDriver ?? (waitForGpus && isNodesPod),
      kernelRoot,
    },
    stopping.signal,
  );
  const whyNotReady = (): string | undefined => daemon.whyNotReady();
  const health = healthListen && (await serveHealth(healthListen, () => !whyNotReady(), metrics, whyNotReady));
  if (health) log.info({ port: health.port }, 'answering probes');

  let statusServer;
  try {
    if (flags.statusListen) {
      const { STATUS_PATH } = await import('../node-daemon/control/api.js');
      const { serveOnLoopback } = await import('../system/http/loopback-server.js');
      statusServer = await serveOnLoopback(flags.statusListen, STATUS_PATH, () => daemon.status());
      log.debug({ port: statusServer.port }, 'serving the status');
    }
    const reason = await daemon.run();
    if (reason !== undefined) {
      log.warn({ reason }, 'exiting, since only a new container can get the GPUs');
      process.exitCode = EXIT_FOR_RESTART;
    }
  } finally {
    await statusServer?.stop();
    await health?.stop();
  }
  log.info('stopped');
}

export function addDaemonCommand(program: Command): void {
  const command = program
    .command('daemon')
    .description("decide who runs on this machine's GPUs, and publish them to the cluster")
    .addOption(socketDirOption())
    .option('--nvshare-socket-dir <dir>', "serve nvshare's clients too; they look in /var/run/nvshare", (text) =>
      parseFlag('--nvshare-socket-dir', text, parseDirectory),
    );
  addLockOptions(command, DEFAULT_SETTINGS)
    .addOption(new Option('--node-name <name>', 'this node; without it, no cluster is used').env('NODE_NAME'))
    .addOption(kubeconfigOption())
    .addOption(contextOption());
  addDraOptions(addCountedOptions(addHostOptions(command)))
    .option('--wait-for-gpus', 'with no driver or no GPU, idle until there is one')
    .option('--restart-for-driver', "exit when only a new container can get the GPUs; on in a node's pod that waits")
    .option('--no-restart-for-driver', 'never exit for that')
    .option(
      '--kernel-root <dir>',
      'where to find proc and sys when looking for GPUs and their kernel module',
      (text) => parseFlag('--kernel-root', text, parseDirectory),
      '/',
    )
    .option('--health-listen <host:port>', 'address to serve /healthz, /readyz and /metrics on', (text) =>
      parseFlag('--health-listen', text, parseListenAddress),
    )
    .option('--status-listen <host:port>', 'loopback address to serve the status on, for gpubaton top', (text) =>
      parseFlag('--status-listen', text, parseStatusAddress),
    )
    .addOption(logLevelOption().default(process.env.NVSHARE_DEBUG === undefined ? 'info' : 'debug'))
    .action(runDaemon);
}
