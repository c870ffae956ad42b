// Which chart setting brings the driver into containers on a node, going by what its Node object says.
import { flagIn } from '../../../kube/components.js';
import { someOf } from '../../../model/words.js';
import { fail, ifRead, need, warn, type CheckResult } from '../finding.js';
import type { ClusterFacts, Node } from './facts.js';
import { nodesThatSeeGpus } from './nodes.js';
import { argsOf, NAMES, unmetCondition } from './objects.js';

interface Settings {
  gpuBy: string;
  runtimeClassName: string | undefined;
}

interface Advice {
  cause: string;
  fix: string;
}

const GKE_GPU_LABEL = 'cloud.google.com/gke-accelerator';
const OPERATOR_TOOLKIT_LABEL = 'nvidia.com/gpu.deploy.container-toolkit';
const GPU_LABELS = ['nvidia.com/gpu.present', 'feature.node.kubernetes.io/pci-10de.present'];

function settingsOf(facts: ClusterFacts): Settings {
  const daemonSet = ifRead(facts.daemonSet);
  const ofClaims = flagIn(argsOf(daemonSet), '--dra-gpu-by');
  const gpuBy = facts.mode === 'dra' ? ofClaims : flagIn(argsOf(ifRead(facts.webhook)), '--gpu-by');
  // A claim goes by CDI unless the chart's gpuBy says otherwise, so the daemon's flag does not show the chart's value.
  const isDefault = gpuBy === undefined || ofClaims === 'cdi';
  return { gpuBy: isDefault ? 'env' : gpuBy, runtimeClassName: daemonSet?.spec.template.spec.runtimeClassName };
}

function needing(gpuBy: string, cause: string, settings: Settings, classes: string[]): Advice | undefined {
  if (settings.gpuBy === gpuBy) return undefined;
  const hasStrayClass = settings.runtimeClassName !== undefined && !classes.includes(settings.runtimeClassName);
  return { cause, fix: `set gpuBy=${gpuBy}${hasStrayClass ? ', and leave runtimeClassName empty' : ''}` };
}

function underOperator({ gpuBy, runtimeClassName }: Settings, classes: string[]): Advice | undefined {
  if (gpuBy === 'cdi') return undefined;
  if (!classes.includes('nvidia')) {
    return { cause: "the GPU Operator's NRI plugin takes the place of a runtime class", fix: 'set gpuBy=cdi' };
  }
  if (runtimeClassName !== undefined && gpuBy === 'env') return undefined;
  return {
    cause: "the GPU Operator gives the driver only to pods that name NVIDIA's runtime class",
    fix: `set runtimeClassName=nvidia${gpuBy === 'env' ? '' : ' and gpuBy=env'}`,
  };
}

/** Nothing if the node's platform is not known, or the chart has its setting already. */
function adviceFor({ metadata: { labels }, status }: Node, facts: ClusterFacts): Advice | undefined {
  const settings = settingsOf(facts);
  // Without the right to list the classes, the operator is taken to have its usual one.
  const classes = ifRead(facts.runtimeClasses)?.map(({ metadata }) => metadata.name) ?? ['nvidia'];
  if (/bottlerocket/i.test(status.nodeInfo.osImage)) {
    const cause = "Bottlerocket's runtime ignores NVIDIA_VISIBLE_DEVICES in unprivileged containers";
    return needing('volume-mounts', cause, settings, classes);
  }
  if (labels[OPERATOR_TOOLKIT_LABEL] === 'true') return underOperator(settings, classes);
  if (GKE_GPU_LABEL in labels) return needing('device-nodes', 'GKE has no NVIDIA Container Toolkit', settings, classes);
  return undefined;
}

/** What to do about a container that has no driver or no GPU, on the named node or on any. */
export function driverFix(facts: ClusterFacts, nodeName?: string): string {
  const nodes = (ifRead(facts.nodes) ?? []).filter(({ metadata }) => metadata.name === (nodeName ?? metadata.name));
  const advice = nodes.map((node) => adviceFor(node, facts)).find(Boolean);
  if (advice) return `${advice.fix}, since ${advice.cause}`;
  const { gpuBy, runtimeClassName } = settingsOf(facts);
  return (
    `see that nvidia-smi works on the node, and that the chart suits it: it has gpuBy=${gpuBy} and ` +
    `${runtimeClassName === undefined ? 'no runtimeClassName' : `runtimeClassName=${runtimeClassName}`}. ` +
    "The Container Toolkit needs gpuBy=env, with runtimeClassName=nvidia where NVIDIA's runtime is not the default, " +
    'as under the GPU Operator; Bottlerocket needs gpuBy=volume-mounts, and GKE gpuBy=device-nodes'
  );
}

const isKnownToHaveGpu = ({ metadata: { labels }, status }: Node): boolean =>
  GKE_GPU_LABEL in labels || GPU_LABELS.some((key) => labels[key] === 'true') || /nvidia/.test(status.nodeInfo.osImage);

function groupByFix(nodes: readonly Node[], facts: ClusterFacts): (Advice & { names: string[] })[] {
  const byFix = new Map<string, Advice & { names: string[] }>();
  for (const node of nodes) {
    const advice = adviceFor(node, facts);
    if (!advice) continue;
    const group = byFix.get(advice.fix) ?? { ...advice, names: [] };
    group.names.push(node.metadata.name);
    byFix.set(advice.fix, group);
  }
  return [...byFix.values()];
}

/** The node's own device plugin gives such a daemon its GPUs whatever the chart says, which proves nothing for pods. */
function checkDaemonsWithGpuLimit(facts: ClusterFacts, nodes: readonly Node[]): CheckResult[] {
  const [daemon] = ifRead(facts.daemonSet)?.spec.template.spec.containers ?? [];
  if (facts.mode === 'dra' || daemon?.resources.limits['nvidia.com/gpu'] === undefined) return [];
  return groupByFix(nodes, facts).map(({ names, cause, fix }) =>
    warn(`sharing pods may start without a GPU on ${someOf(names)}: ${cause}`, `${fix}, or check with --probe`),
  );
}

/** Once some daemon sees a GPU, a node without a daemon is taken to be left out on purpose. */
export function checkPlatform(facts: ClusterFacts): CheckResult[] {
  const published = nodesThatSeeGpus(facts);
  const daemons = (ifRead(facts.ownPods) ?? []).filter(({ metadata }) => metadata.name.startsWith(NAMES.daemon));
  const served = new Set(daemons.map(({ spec }) => spec.nodeName));
  // A daemon that cannot start leaves what its predecessor published.
  for (const pod of daemons) if (unmetCondition(pod, 'Ready')) published.delete(pod.spec.nodeName ?? '');
  const nodes = need(facts.nodes);
  const known = nodes.filter(isKnownToHaveGpu);
  const blind =
    published.size > 0
      ? known.filter(({ metadata: { name } }) => served.has(name) && !published.has(name))
      : known.length > 0
        ? known
        : nodes;
  const judge = published.size > 0 ? warn : fail;
  const seeing = nodes.filter(({ metadata }) => published.has(metadata.name));
  return [
    ...groupByFix(blind, facts).map(({ names, cause, fix }) =>
      judge(`no GPU is seen on ${someOf(names)}: ${cause}`, fix),
    ),
    ...checkDaemonsWithGpuLimit(facts, seeing),
  ];
}
