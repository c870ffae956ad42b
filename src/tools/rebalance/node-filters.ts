import { peakRequest } from '../../model/host-resources.js';
import { MEMORY_RESOURCE } from '../../model/names.js';
import { parseQuantity, wholeQuantity, type Quantity } from '../../model/quantity.js';
import { matchesNodeAffinity, selects } from '../../model/selector.js';
import type { NodeObject, WorkloadPod } from './objects.js';

type Amounts = Map<string, Quantity>;

export const tooLittle = (resource: string): string => `the node has too little free ${resource}`;

/** What kube-scheduler reserves for the pod, of every resource. */
function requestsOf({ spec }: WorkloadPod): Amounts {
  const total: Amounts = new Map([['pods', wholeQuantity(1)]]);
  const parts = [...spec.initContainers, ...spec.containers, spec].map(({ resources }) => resources.requests);
  for (const name of new Set([...parts, spec.overhead].flatMap((amounts) => Object.keys(amounts)))) {
    const amountIn = (amounts: Record<string, string>): Quantity => parseQuantity(amounts[name] ?? 0) ?? 0n;
    const own =
      name in spec.resources.requests
        ? amountIn(spec.resources.requests)
        : peakRequest(spec, ({ resources }) => amountIn(resources.requests));
    total.set(name, own + amountIn(spec.overhead));
  }
  // No node offers it, and the scheduler's configuration ignores it.
  total.delete(MEMORY_RESOURCE);
  return total;
}

function tolerates({ spec }: WorkloadPod, taint: NodeObject['taints'][number]): boolean {
  return spec.tolerations.some(
    ({ key, operator, value, effect }) =>
      (key === '' || key === taint.key) &&
      (effect === '' || effect === taint.effect) &&
      (operator === 'Exists' || (operator === 'Equal' && value === taint.value)),
  );
}

function accepts({ spec }: WorkloadPod, { name, labels }: NodeObject): boolean {
  const terms = spec.affinity.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  return matchesNodeAffinity(terms, { name, labels }) && selects({ matchLabels: spec.nodeSelector }, labels);
}

/** Only kube-scheduler can tell which other nodes suit such a pod. */
function isTiedToNode({ spec }: WorkloadPod): boolean {
  const { nodeAffinity, podAffinity, podAntiAffinity } = spec.affinity;
  const sidecars = spec.initContainers.filter(({ restartPolicy }) => restartPolicy === 'Always');
  return (
    Boolean(podAffinity ?? podAntiAffinity) ||
    Boolean(nodeAffinity?.preferredDuringSchedulingIgnoredDuringExecution.length) ||
    spec.topologySpreadConstraints.length + spec.resourceClaims.length > 0 ||
    spec.volumes.some(({ persistentVolumeClaim }) => persistentVolumeClaim) ||
    [...spec.containers, ...sidecars].some(({ ports }) => ports.some(({ hostPort }) => hostPort))
  );
}

/** Predicts which nodes would pass kube-scheduler's own filters, and so reach the extender. */
export class NodeFilters {
  private readonly free = new Map<string, Amounts>();

  constructor(
    private readonly hosts: readonly NodeObject[],
    pods: readonly WorkloadPod[],
  ) {
    for (const { name, allocatable } of hosts) {
      this.free.set(name, new Map(Object.entries(allocatable).map(([key, text]) => [key, parseQuantity(text) ?? 0n])));
    }
    for (const pod of pods) if (pod.node !== undefined) this.charge(pod, pod.node, 1n);
  }

  /** The pod itself still counts, since it may be terminating when its replacement is placed. */
  feasibleNodes(pod: WorkloadPod): string[] {
    const filteredOut = this.filterFailures(pod);
    const tied = isTiedToNode(pod);
    return this.hosts.map(({ name }) => name).filter((name) => !filteredOut.has(name) && (!tied || name === pod.node));
  }

  /** The nodes that the pod's own spec rules out, each with the first cause. */
  filterFailures(pod: WorkloadPod): Map<string, string> {
    const requests = [...requestsOf(pod)];
    const causeOn = (host: NodeObject): string | undefined => {
      if (host.unschedulable) return 'the node is cordoned';
      if (!accepts(pod, host)) return "the pod's node selector or affinity rules the node out";
      const taint = host.taints.find((each) => each.effect !== 'PreferNoSchedule' && !tolerates(pod, each));
      if (taint) return `the pod does not tolerate the taint ${taint.key}`;
      const lacking = requests.find(([key, amount]) => amount > (this.free.get(host.name)?.get(key) ?? 0n));
      return lacking && tooLittle(lacking[0]);
    };
    return new Map(
      this.hosts.flatMap((host) => {
        const cause = causeOn(host);
        return cause === undefined ? [] : [[host.name, cause] as const];
      }),
    );
  }

  move(pod: WorkloadPod, from: string, to: string): void {
    this.charge(pod, from, -1n);
    this.charge(pod, to, 1n);
  }

  private charge(pod: WorkloadPod, node: string, times: bigint): void {
    const free = this.free.get(node);
    for (const [key, amount] of requestsOf(pod)) free?.set(key, (free.get(key) ?? 0n) - amount * times);
  }
}
