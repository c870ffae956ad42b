import { writeFile } from 'node:fs/promises';
import { Option, type Command } from 'commander';
import type { DoctorReport } from '../tools/doctor/report.js';
import { parseDuration } from '../model/duration.js';
import { fullName } from '../model/names.js';
import { messageOf, UserError } from '../model/user-error.js';
import { takesColour } from '../tools/terminal/colour.js';
import { ensureNativeBuild } from '../system/native/build.js';
import { stopSignal } from '../system/stop-signal.js';
import { gpubatonNamespaceOption, type ClusterOptions } from './cluster-options.js';
import { socketDirOption } from './daemon-options.js';
import { contextOption, kubeconfigOption, nameOption, parseFlag } from './options.js';
import { EXIT, printReport } from './output.js';

interface Flags extends ClusterOptions {
  cluster?: true;
  host?: true;
  gpu?: true;
  probe?: true;
  node?: string;
  insideProbe?: string;
  namespace?: string;
  podNamespace?: string;
  socketDir: string;
  device?: string;
  timeout?: number;
  output?: 'json' | 'yaml';
}

type About = DoctorReport['about'];

const CLUSTER_FLAGS = [
  'cluster',
  'probe',
  'kubeconfig',
  'context',
  'gpubatonNamespace',
  'namespace',
  'podNamespace',
] as const;
const DEFAULT_TIMEOUT_MS = 15 * 60_000;
/** With the pod's removal, this stays within the five minutes that `helm test` waits. */
const DEFAULT_PROBE_TIMEOUT_MS = 3 * 60_000;

function announceProbe(pod: { namespace: string; name: string }): AbortSignal {
  const stopping = new AbortController();
  void stopSignal().then(() => stopping.abort());
  // A closed terminal must not leave the pod behind either.
  process.once('SIGHUP', () => stopping.abort());
  process.stderr.write(`Starting the pod ${fullName(pod)}, which is removed afterwards.\n`);
  return stopping.signal;
}

/** This machine, if no cluster is configured or asked for. Nothing, if the user interrupts the probe. */
async function examineCluster(flags: Flags, about: About): Promise<DoctorReport | undefined> {
  const { connect } = await import('../kube/client.js');
  const client = await connect(flags);
  if (!client) {
    if (CLUSTER_FLAGS.every((flag) => flags[flag] === undefined)) return examineHost(flags, about);
    throw new UserError('no cluster is configured; name one with --kubeconfig, or check this machine with --host');
  }
  const { gatherCluster } = await import('../tools/doctor/cluster/gather.js');
  const { checkCluster } = await import('../tools/doctor/cluster/checks.js');
  const { toReport } = await import('../tools/doctor/report.js');
  const { node, timeout: timeoutMs = DEFAULT_PROBE_TIMEOUT_MS, namespace: named = flags.podNamespace } = flags;
  const facts = await gatherCluster(client, {
    namespace: flags.gpubatonNamespace,
    podNamespace: named ?? client.namespace,
  });
  const { serverVersion: kubernetes, namespace, mode } = facts;
  const { probeCluster } = await import('../tools/doctor/probe/probe.js');
  const findings = flags.probe
    ? await probeCluster(client, facts, { namespace: named, node, timeoutMs, onStart: announceProbe })
    : checkCluster(facts);
  return findings && toReport('cluster', { ...about, kubernetes, namespace, mode }, findings);
}

async function examineHost({ socketDir }: Flags, about: About): Promise<DoctorReport> {
  const { runChecks } = await import('../tools/doctor/finding.js');
  const { gatherHost } = await import('../tools/doctor/host/gather.js');
  const { HOST_CHECKS } = await import('../tools/doctor/host/checks.js');
  const { toReport } = await import('../tools/doctor/report.js');
  // The other checks are still of use, and the report says that the library is missing.
  await ensureNativeBuild().catch((error: unknown) => process.stderr.write(`gpubaton: ${messageOf(error)}\n`));
  return toReport('host', { ...about, checked: 'this machine' }, runChecks(HOST_CHECKS, await gatherHost(socketDir)));
}

/** Nothing, if the user interrupts it. */
async function testGpu(
  { socketDir, device, timeout = DEFAULT_TIMEOUT_MS }: Flags,
  about: About,
): Promise<DoctorReport | undefined> {
  await ensureNativeBuild();
  const { acceptGpu } = await import('../tools/doctor/gpu/accept.js');
  const stopping = new AbortController();
  function onStart(gpu: string): AbortSignal {
    process.stderr.write(`Oversubscribing ${gpu}; on a large GPU this takes minutes.\n`);
    void stopSignal().then(() => stopping.abort(EXIT.interrupted));
    setTimeout(() => stopping.abort(), timeout).unref();
    return stopping.signal;
  }
  const report = await acceptGpu({ about, socketDir, device, onStart });
  return stopping.signal.reason === EXIT.interrupted ? undefined : report;
}

async function runInsideProbe(resultFile: string, timeoutMs = DEFAULT_PROBE_TIMEOUT_MS): Promise<void> {
  const { observe } = await import('../tools/doctor/probe/inside.js');
  await writeFile(resultFile, JSON.stringify(await observe(timeoutMs)));
}

async function doctor(flags: Flags, about: About): Promise<void> {
  if (flags.insideProbe !== undefined) return runInsideProbe(flags.insideProbe, flags.timeout);
  if (!flags.gpu && (flags.device ?? (flags.probe ? undefined : flags.timeout)) !== undefined) {
    throw new UserError('--device and --timeout are for the test of a GPU; add --gpu');
  }
  if (!flags.probe && flags.node !== undefined) throw new UserError('--node is for the probe; add --probe');
  const examine = flags.gpu ? testGpu : flags.host ? examineHost : examineCluster;
  const report = await examine(flags, about);
  const { EXIT_CODES, formatReport } = await import('../tools/doctor/report.js');
  process.exitCode = report ? EXIT_CODES[report.result] : EXIT.interrupted;
  if (report) await printReport(flags.output, report, () => formatReport(report, takesColour(process.stdout)));
}

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('check a cluster or this machine, and name the fix for each fault')
    .option('--cluster', 'check a cluster, and fail if none is configured')
    .option('--probe', 'check a cluster, and also run a small pod on a shared GPU')
    .addOption(nameOption('--node <name>', "where to run the probe's pod (default: where it is scheduled)"))
    .addOption(new Option('--inside-probe <file>', "what the probe's pod runs; it writes what it saw").hideHelp())
    .addOption(new Option('--host', 'check this machine').conflicts([...CLUSTER_FLAGS]))
    .addOption(new Option('--gpu', 'test one idle GPU with two oversubscribed processes').conflicts([...CLUSTER_FLAGS]))
    .addOption(kubeconfigOption())
    .addOption(contextOption())
    .addOption(gpubatonNamespaceOption())
    .addOption(nameOption('-n, --namespace <name>', "where to try a pod, in place of the context's"))
    .addOption(nameOption('--pod-namespace <name>', 'the same as --namespace').conflicts('namespace').hideHelp())
    .addOption(socketDirOption())
    .option('--device <gpu>', 'index or UUID of the GPU to test (default: the first)')
    .option('--timeout <duration>', 'when to give the test up (default: 15m, or 3m for the probe)', (text) =>
      parseFlag('--timeout', text, parseDuration),
    )
    .addOption(new Option('-o, --output <format>', 'print the report as data').choices(['json', 'yaml']))
    .action((flags: Flags) => doctor(flags, { gpubaton: program.version() ?? 'unknown' }));
}
