import { setFlagsFromString } from 'node:v8';
import { Option, type Command } from 'commander';
import type { ClusterFlags } from './extender-options.js';
import type { RunningExtender } from '../extender/http/server.js';
import type { Policy } from '../model/policy.js';
import type { RunningServer } from '../system/http/server.js';
import { parseListenAddress, type ListenAddress } from '../system/net/listen.js';
import type { Logger, LogLevel } from '../system/log.js';
import { parseStatusAddress } from '../system/net/loopback.js';
import type { Metrics } from '../system/metrics.js';
import { stopSignal } from '../system/stop-signal.js';
import type { RunningPage } from '../tools/web/server.js';
import {
  contextOption,
  kubeconfigOption,
  logLevelOption,
  nameOption,
  parsedOption,
  parseFlag,
  repeatable,
  wholeNumber,
} from './options.js';

export interface PlacementOptions {
  clusterFile?: string;
  policy?: string;
  kubeconfig?: string;
  context?: string;
}

interface ExtenderOptions extends PlacementOptions, ClusterFlags {
  healthListen?: ListenAddress;
  webListen?: ListenAddress;
  statusListen?: ListenAddress;
  logLevel: LogLevel;
}

/** The flags that choose the cluster to score and the placement policy. */
export function addPlacementOptions(
  command: Command,
  aboutPolicy = 'placement limits, in place of the defaults',
): Command {
  const clusterFile = new Option('--cluster-file <file>', 'nodes and GPUs to use in place of a cluster');
  return command
    .addOption(clusterFile.conflicts(['kubeconfig', 'context']))
    .option('--policy <file>', aboutPolicy)
    .addOption(kubeconfigOption())
    .addOption(contextOption());
}

async function start(
  options: ExtenderOptions,
  policy: Policy,
  log: Logger,
  metrics?: Metrics,
): Promise<RunningExtender> {
  const { readClusterFile } = await import('../files/placement-settings.js');
  const common = { policy, log, metrics };
  if (options.clusterFile !== undefined) {
    const { startOfflineExtender } = await import('../extender/offline.js');
    const address = parseFlag('--listen', options.listen, parseListenAddress);
    return startOfflineExtender({ ...common, address, nodes: await readClusterFile(options.clusterFile) });
  }
  const { readClusterFlags } = await import('./extender-options.js');
  const flags = readClusterFlags(options);
  const { connectToCluster } = await import('../extender/cluster/informers.js');
  const { startOnlineExtender } = await import('../extender/online.js');
  return startOnlineExtender({ ...common, ...flags, client: await connectToCluster(options) });
}

async function startPage(extender: RunningExtender, address: ListenAddress, log: Logger): Promise<RunningPage> {
  const { extenderSource } = await import('../tools/web/extender-source.js');
  const { servePage } = await import('../tools/web/server.js');
  const page = await servePage(
    extenderSource(() => extender.state()),
    address,
    log,
  );
  log.info({ url: page.url }, 'serving the web page');
  return page;
}

async function run(options: ExtenderOptions): Promise<void> {
  // Scores last from filter to prioritize, so V8 would take them for long-lived and put them straight in its old
  // space, where they pile up. At 5,000 nodes that doubles the memory.
  setFlagsFromString('--no-allocation-site-pretenuring');
  const { createLogger } = await import('../system/log.js');
  const { serveHealth } = await import('../system/http/health.js');
  const log = createLogger('extender', options.logLevel);
  const { healthListen: probes, webListen: web } = options;
  const stopped = stopSignal();
  const { readPolicy } = await import('../files/placement-settings.js');
  const policy = await readPolicy(options.policy);
  const metrics = probes && new (await import('../system/metrics.js')).Metrics();
  const extender = await start(options, policy, log, metrics);
  let health: RunningServer | undefined;
  let page: RunningPage | undefined;
  let policyServer;
  try {
    if (options.statusListen) {
      const { POLICY_PATH } = await import('../tools/scores/policy-in-use.js');
      const { serveOnLoopback } = await import('../system/http/loopback-server.js');
      policyServer = await serveOnLoopback(options.statusListen, POLICY_PATH, () => policy);
    }
    health = probes && (await serveHealth(probes, () => extender.isReady(), metrics));
    if (health) log.info({ port: health.port }, 'answering probes');
    page = web && (await startPage(extender, web, log));
    await stopped;
    log.info('stopping');
  } finally {
    await page?.stop();
    await extender.stop();
    await policyServer?.stop();
    await health?.stop();
  }
}

const addressOption = (flag: string, description: string, parse = parseListenAddress): Option =>
  parsedOption(`${flag} <host:port>`, description, parse);

const clusterOption = (flags: string, description: string): Option =>
  new Option(flags, description).conflicts('clusterFile');

export function addExtenderCommand(program: Command): void {
  addPlacementOptions(program.command('extender'))
    .description('choose nodes and GPUs for kube-scheduler')
    .option('--listen <host:port>', 'address to serve on', '127.0.0.1:8888')
    .addOption(addressOption('--health-listen', 'address for /healthz, /readyz and /metrics alone, over plain HTTP'))
    .addOption(addressOption('--web-listen', 'address to serve the read-only web page on, with no login'))
    .addOption(addressOption('--status-listen', 'loopback address to serve the policy on', parseStatusAddress))
    .addOption(
      clusterOption('--follow-lease <namespace/name>', "bind only while this pod's kube-scheduler holds this Lease"),
    )
    .addOption(
      clusterOption('--lease <namespace/name>', 'elect a leader among replicas on this Lease').conflicts('followLease'),
    )
    .addOption(clusterOption('--advertise <host:port>', 'with --lease, where other replicas reach this one'))
    .addOption(clusterOption('--cert-dir <directory>', 'serve mutual TLS with its tls.crt, tls.key and ca.crt'))
    .addOption(clusterOption('--client-ca <file>', 'an additional certificate authority for client certificates'))
    .addOption(
      clusterOption('--client-name <name>', 'admit only this common name from --client-ca; repeatable').argParser(
        repeatable(),
      ),
    )
    .addOption(clusterOption('--cdi-annotations', "also name a pod's GPUs in annotations for NVIDIA's NRI plugin"))
    .addOption(
      nameOption(
        '--placeholder-namespace <name>',
        'make pods there that ask a node autoscaler for GPU nodes',
      ).conflicts('clusterFile'),
    )
    .addOption(
      parsedOption(
        '--max-placeholders <count>',
        'the most of those at a time (default: 10)',
        wholeNumber(1, 100),
      ).conflicts('clusterFile'),
    )
    .addOption(logLevelOption())
    .action(run);
}
