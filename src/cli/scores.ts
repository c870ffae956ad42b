import { Option, type Command } from 'commander';
import type { Scheduler } from '../placement/scheduler.js';
import type { PodReport, ScoredPod } from '../placement/explain/pod-report.js';
import type { KubeClient } from '../kube/client.js';
import { parseBoolean } from '../model/boolean.js';
import { parseCompute } from '../model/compute.js';
import { parseFraction } from '../model/fraction.js';
import { parseGroup } from '../model/group.js';
import { REQUEST_ANNOTATIONS as KEYS, type Annotations } from '../model/names.js';
import { parsePortion } from '../model/portion.js';
import { parseSize } from '../model/size.js';
import { UserError } from '../model/user-error.js';
import { takesColour } from '../tools/terminal/colour.js';
import { gpubatonNamespaceOption, policyOf } from './cluster-options.js';
import { addPlacementOptions, type PlacementOptions } from './extender.js';
import { nameOption, parseDnsName, parseFlag } from './options.js';
import { EXIT, outputOption, printReport, warn, type OutputFormat } from './output.js';

/** Each sets the annotation of its name. */
const REQUEST_FLAGS = [
  ['memory', '--memory <size>', 'GPU memory that the pod declares, such as 8Gi or 50%', parsePortion],
  ['workingSet', '--working-set <size>', 'the part of that in active use', parsePortion],
  ['swap', '--swap <boolean>', 'false if all of that must stay on the GPU', parseBoolean],
  ['activity', '--activity <share>', 'interactive, inference, batch or a percentage', String],
  ['compute', '--compute <percent>', "the most of a GPU's time that the pod may take", parseCompute],
  ['gpus', '--gpus <count>', 'number of GPUs', String],
  ['gpuModel', '--gpu-model <models>', 'acceptable models, with commas; !T4 excludes one', String],
  ['maxThrashRisk', '--max-thrash-risk <percent>', "the pod's own ceiling", parseFraction],
  ['group', '--group <name>', 'the distributed job that it is a rank of', parseGroup],
] as const;

interface ScoresOptions extends PlacementOptions, Partial<Record<(typeof REQUEST_FLAGS)[number][0], string>> {
  filename?: string;
  cpu?: string;
  ram?: string;
  namespace?: string;
  gpubatonNamespace?: string;
  output?: OutputFormat;
}

function overridesIn(options: ScoresOptions): Annotations {
  const annotations: Record<string, string> = {};
  for (const [key, flags, , parse] of REQUEST_FLAGS) {
    const text = options[key];
    if (text === undefined) continue;
    parseFlag<unknown>(flags.replace(/ .*/, ''), text, parse);
    annotations[KEYS[key]] = text;
  }
  return annotations;
}

function parsePodName(text: string): string {
  const name = text.replace(/^(pods?|po)\//, '');
  if (name.includes('/')) throw new UserError('is not a pod; write NAME or pod/NAME, with -n for its namespace');
  return parseDnsName(name);
}

/** kubectl would take both files, so the first must not be dropped in silence. */
function onlyFile(path: string, earlier: string | undefined): string {
  if (earlier === undefined) return path;
  throw new UserError('-f is given twice; score one pod at a time');
}

/** Read before the cluster is, so that a mistake is reported at once. What the webhook adds is asked for afterwards. */
async function hypotheticalPod(
  options: ScoresOptions,
  overrides: Annotations,
): Promise<(client?: KubeClient) => Promise<ScoredPod | undefined>> {
  const { parseCores, withRequests, hypotheticalRequest } = await import('../placement/explain/hypothetical-pod.js');
  const { filename, cpu, ram, gpubatonNamespace } = options;
  const given = {
    cpu: cpu === undefined ? undefined : parseFlag('--cpu', cpu, parseCores),
    ram: ram === undefined ? undefined : parseFlag('--ram', ram, parseSize),
  };
  if (filename === undefined) {
    const host = withRequests(undefined, given);
    const request = host || Object.keys(overrides).length > 0 ? hypotheticalRequest(overrides) : undefined;
    return () => Promise.resolve(request && { request, host });
  }
  const { requestInManifest } = await import('../tools/scores/manifest.js');
  const { request, raw, warnings } = await requestInManifest(filename, overrides);
  warnings.forEach(warn);
  return async (client) => {
    // The nodes of a cluster file have no tenants, so nothing is stranded there.
    const admitted =
      client &&
      (await (await import('../tools/scores/admitted.js')).admittedRequests(client, raw, gpubatonNamespace, warn));
    return { request, host: withRequests(admitted, given) };
  };
}

async function loadScheduler(options: ScoresOptions): Promise<{ scheduler: Scheduler; client?: KubeClient }> {
  const { Scheduler } = await import('../placement/scheduler.js');
  const { readClusterFile, readPolicy } = await import('../files/placement-settings.js');
  if (options.clusterFile !== undefined) {
    const scheduler = new Scheduler({ policy: await readPolicy(options.policy) });
    for (const { name, gpus } of await readClusterFile(options.clusterFile)) scheduler.cache.gpus.setGpus(name, gpus);
    return { scheduler };
  }

  const { checkAccess, connectToCluster } = await import('../extender/cluster/informers.js');
  const { createLogger } = await import('../system/log.js');
  const client = await connectToCluster(options);
  await checkAccess(client);
  const { syncScheduler } = await import('../tools/rebalance/cluster.js');
  const policy = await policyOf(client, options);
  return { scheduler: await syncScheduler(client, policy, createLogger('scores', 'warn')), client };
}

async function explain(pod: string | undefined, options: ScoresOptions): Promise<PodReport> {
  const overrides = overridesIn(options);
  const name = pod === undefined ? undefined : parseFlag('the pod', pod, parsePodName);
  if (name !== undefined && (options.filename ?? options.clusterFile) !== undefined) {
    throw new UserError('a pod is looked up in the cluster; leave out its name, or -f and --cluster-file');
  }
  if (name !== undefined && (options.cpu ?? options.ram) !== undefined) {
    throw new UserError('--cpu and --ram are for a hypothetical pod; leave them out, or give the pod with -f');
  }
  const hypothetical = name === undefined ? await hypotheticalPod(options, overrides) : undefined;
  const { scheduler, client } = await loadScheduler(options);
  let subject = await hypothetical?.(client);
  if (name !== undefined && client) {
    const { readScoredPod } = await import('../tools/scores/pod.js');
    const namespace = options.namespace ?? client.namespace;
    subject = await readScoredPod(client, scheduler, { namespace, name }, overrides);
  }
  const { reportScores } = await import('../placement/explain/report.js');
  const { explainScores } = await import('../placement/explain/pod-report.js');
  return subject ? explainScores(scheduler, subject) : reportScores(scheduler);
}

async function showScores(pod: string | undefined, options: ScoresOptions): Promise<void> {
  const { formatScores } = await import('../tools/scores/table.js');
  const { summarize } = await import('../tools/scores/summary.js');
  const report = await explain(pod, options);
  await printReport(options.output, report, () => {
    const table = formatScores(report, { wide: options.output === 'wide', colour: takesColour(process.stdout) });
    return report.request ? `${table}\n${summarize(report)}` : table;
  });
  if (report.fitsOn?.length === 0) process.exitCode = EXIT.fitsNowhere;
}

export function addScoresCommand(program: Command): void {
  const command = program
    .command('scores')
    .description('show the load on each GPU, how it scores for a pod, and what would make a Pending pod fit')
    .argument('[pod]', 'a pod in the cluster')
    .addOption(nameOption('-n, --namespace <name>', "the pod's namespace, in place of the context's"))
    .option('-f, --filename <file>', 'score this Pod, or the pod of this workload; - is standard input', onlyFile)
    .addOption(outputOption());
  addPlacementOptions(command, "placement limits, in place of the extender's").addOption(gpubatonNamespaceOption());
  for (const [, flags, description] of REQUEST_FLAGS) {
    command.addOption(
      new Option(flags, description).helpGroup("A hypothetical pod, or changes to the pod's annotations:"),
    );
  }
  command
    .optionsGroup("A hypothetical pod's requests, which only affect its scores:")
    .option('--cpu <cores>', 'CPU, such as 4 or 500m')
    .option('--ram <size>', 'host RAM, with the swap that the webhook adds')
    .action(showScores);
}
