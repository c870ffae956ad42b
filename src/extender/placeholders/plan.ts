// Decides which new nodes the pending pods need. It does no I/O.
import { MEMORY_RESOURCE } from '../../model/names.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import type { HostResources } from '../../model/host-resources.js';
import { loadOf, type GpuLoad, type Tenant } from '../../placement/cache/gpu-load.js';
import type { SchedulerCache } from '../../placement/cache/scheduler-cache.js';
import { keyOf } from '../../placement/pod.js';
import { evaluateNode } from '../../placement/scoring/node-fit.js';
import { quotesRefusal } from '../../placement/scoring/refusal.js';
import { Scorer } from '../../placement/scoring/scorer.js';
import { allows, freshCopy, namesItsNode } from './node-match.js';
import type { NodeView, PendingPod } from './objects.js';

const INSTANCE_TYPE = 'node.kubernetes.io/instance-type';
/** Cluster Autoscaler's default: it adds no node for a pod of lower priority. */
const PRIORITY_CUTOFF = -10;
/** A kind of node that has not come in this time may be sold out or not autoscaled, so the next is asked for. */
export const NEXT_KIND_MS = 15 * 60_000;

/** After a node that was added for a pod has proved unusable and been removed, this long passes before the next request. */
export const BACK_OFF_MS = 6 * 60 * 60_000;
/** What a node can run out of without the cache knowing. */
const UNSEEN_SHORTAGE = /Too many pods|free ports|Insufficient (?!cpu|memory|gpubaton\.io\/)/;

export interface Snapshot {
  cache: SchedulerCache;
  policy: Policy;
  nodes: readonly NodeView[];
  /** The scheduler that is known to call the extender. */
  schedulerName: string;
  /** Unix milliseconds. */
  now: number;
  /** By the pod's UID, when a node that was added for the pod was last seen to be unusable. */
  scaleUpFailedAt?: ReadonlyMap<string, number>;
}

/** One new node, for `pod` and any others that would fit beside it. */
export interface WantedNode {
  pod: PendingPod;
  /** All the `gpubaton.io/gpu` of such a node, so that a node with a tenant has too little. */
  slots: number;
  /** Labels that narrow the choice to nodes whose GPUs are known to suit. */
  labels: Record<string, string>;
  /** Existing nodes that have the slots and yet cannot take the pod. */
  except: string[];
}

/** A kind of node to ask for. `template` is absent when the cluster has no GPU node to go by. */
type Kind = Omit<WantedNode, 'pod'> & { template?: NodeView };

interface PlannedNode extends WantedNode, Kind {
  constraints: string;
  tenants: Tenant[];
  requested: HostResources;
}

const sum = (a: HostResources, b: HostResources): HostResources => ({
  cpu: a.cpu + b.cpu,
  memory: a.memory + b.memory,
});

/** Whether the pod waits for a node that an autoscaler would not add for the pod itself. */
function needsPlaceholder(pod: PendingPod, { cache, schedulerName }: Snapshot): boolean {
  const { unscheduledBecause: why } = pod;
  if (why === undefined || pod.deleteBy !== undefined || pod.priority < PRIORITY_CUTOFF) return false;
  // Preemption is making room for it, or it is being bound.
  if (pod.isNominated || cache.gpus.tenant(keyOf(pod.ref))) return false;
  if (quotesRefusal(why)) return true;
  // No simulated node has the memory resource, so autoscalers give up on such a pod, whatever else it lacks.
  // A reason that counts no nodes, such as a missing volume claim, is the pod's own.
  const isRefused = /nodes are available: \d|no nodes available/.test(why) && !why.includes(MEMORY_RESOURCE);
  return pod.hasMemoryResource && pod.schedulerName === schedulerName && isRefused;
}

const needsIdleNode = ({ hasTopologyRules, unscheduledBecause = '' }: PendingPod): boolean =>
  hasTopologyRules || UNSEEN_SHORTAGE.test(unscheduledBecause);

/** Packs pods onto new nodes in the order in which they are added. */
export class Plan {
  /** The UIDs of pods that cannot use an idle node which came while they waited. */
  readonly failedScaleUps = new Set<string>();
  private readonly planned: PlannedNode[] = [];
  private readonly kindsByShape = new Map<string, Kind[]>();

  constructor(
    private readonly snapshot: Snapshot,
    private readonly limit: number,
  ) {}

  get wanted(): readonly WantedNode[] {
    return this.planned;
  }

  add(pod: PendingPod): void {
    if (pod.reading.kind !== 'request' || !needsPlaceholder(pod, this.snapshot)) return;
    const { request } = pod.reading;
    const scorer = new Scorer(request, this.snapshot.policy);

    // 1. Find the kinds of node that would help. The pods of one workload share the answer.
    const constraints = JSON.stringify(pod.constraints);
    const shape = JSON.stringify([request, pod.host, needsIdleNode(pod)]) + constraints;
    const kinds = this.kindsByShape.get(shape) ?? this.kindsFor(pod, request, scorer);
    this.kindsByShape.set(shape, kinds);
    const waited = Math.max(0, this.snapshot.now - pod.createdAt);
    const kind = kinds[Math.floor(waited / NEXT_KIND_MS) % kinds.length];
    if (!kind && this.hasUnusableNewNode(pod, scorer)) this.failedScaleUps.add(pod.ref.uid);
    if (!kind || this.snapshot.now < (this.snapshot.scaleUpFailedAt?.get(pod.ref.uid) ?? -Infinity) + BACK_OFF_MS)
      return;

    // 2. Share a node that is already asked for.
    if (this.planned.some((node) => node.constraints === constraints && this.place(pod, scorer, node))) return;

    // 3. Ask for another.
    if (this.planned.length >= this.limit) return;
    const node = { ...kind, pod, constraints, tenants: [], requested: { cpu: 0, memory: 0 } };
    this.place(pod, scorer, node);
    this.planned.push(node);
  }

  /** Smallest first. Empty if a new node would not help. */
  private kindsFor(pod: PendingPod, request: GpuRequest, scorer: Scorer): Kind[] {
    const { nodes } = this.snapshot;
    const { constraints } = pod;
    if (namesItsNode(constraints)) return [];
    const gpuNodes = nodes.filter(({ slots }) => slots > 0);
    const allowed = gpuNodes.filter((node) => allows(constraints, node));
    if (allowed.some((node) => this.hasRoom(pod, scorer, node))) return [];

    const models = gpuNodes.filter((node) => allows(constraints, freshCopy(node)));
    if (models.length === 0) return pod.hasMemoryResource ? [{ slots: request.gpus, labels: {}, except: [] }] : [];

    const kinds = new Map<string, Kind | undefined>();
    for (const template of models.sort((a, b) => a.slots - b.slots || a.name.localeCompare(b.name))) {
      const type = template.labels[INSTANCE_TYPE];
      const key = `${type ?? ''}/${template.slots}`;
      if (kinds.has(key) || !this.hostFits(template, pod.host) || !this.gpusOn(template, [], scorer)) continue;
      const seemFree = allowed.filter(
        (node) => (type === undefined || node.labels[INSTANCE_TYPE] === type) && this.freeSlots(node) >= template.slots,
      );
      // A node that came while the pod waited and is of no use shows that asking again would only bring more of them.
      const scaleUpFailed = seemFree.some((node) => this.isNewAndIdle(node, pod));
      const labels: Kind['labels'] = type === undefined ? {} : { [INSTANCE_TYPE]: type };
      const except = seemFree.map(({ name }) => name).sort();
      kinds.set(key, scaleUpFailed ? undefined : { template, slots: template.slots, labels, except });
    }
    return [...kinds.values()].filter((kind) => kind !== undefined);
  }

  private hasUnusableNewNode(pod: PendingPod, scorer: Scorer): boolean {
    return this.snapshot.nodes.some(
      (node) =>
        node.slots > 0 &&
        this.isNewAndIdle(node, pod) &&
        allows(pod.constraints, node) &&
        !this.hasRoom(pod, scorer, node),
    );
  }

  /** Whether the node joined while the pod waited, has reported its GPUs and has no tenant. */
  private isNewAndIdle(node: NodeView, pod: PendingPod): boolean {
    return node.createdAt > pod.createdAt && this.snapshot.cache.gpus.has(node.name) && this.isIdle(node);
  }

  /** A pod that stays pending beside room for it waits for something else than capacity. */
  private hasRoom(pod: PendingPod, scorer: Scorer, node: NodeView): boolean {
    const { gpus, nodes } = this.snapshot.cache;
    if (needsIdleNode(pod) && !this.isIdle(node)) return false;
    const requested = nodes.get(node.name)?.requested;
    if (this.freeSlots(node) < 1 || !this.hostFits(node, requested ? sum(requested, pod.host) : pod.host)) return false;
    return evaluateNode(scorer, node.name, gpus.loads(node.name)).fit !== undefined;
  }

  /** Adds the pod to a planned node, if it fits there. One node of unknown size stands for all pods that it may take. */
  private place(pod: PendingPod, scorer: Scorer, node: PlannedNode): boolean {
    if (!node.template) return true;
    const requested = sum(node.requested, pod.host);
    const uuids = this.hostFits(node.template, requested) && this.gpusOn(node.template, node.tenants, scorer);
    if (!uuids) return false;
    node.tenants.push({ pod: pod.ref, node: '', assignment: { uuids, share: scorer.request }, state: 'bound' });
    node.requested = requested;
    return true;
  }

  /** The GPUs that the pod would get on a healthy copy of the node that has just these tenants. */
  private gpusOn({ name }: NodeView, tenants: readonly Tenant[], scorer: Scorer): string[] | undefined {
    const copy = ({ gpu }: GpuLoad): GpuLoad => loadOf({ ...gpu, healthy: true }, tenants);
    return evaluateNode(scorer, name, this.snapshot.cache.gpus.loads(name).map(copy)).fit?.uuids;
  }

  private hostFits({ name }: NodeView, { cpu, memory }: HostResources): boolean {
    const allocatable = this.snapshot.cache.nodes.get(name)?.allocatable;
    return allocatable !== undefined && cpu <= allocatable.cpu && memory <= allocatable.memory;
  }

  private tenantsOn({ name }: NodeView): Tenant[] {
    return [...new Set(this.snapshot.cache.gpus.loads(name).flatMap(({ tenants }) => tenants))];
  }

  private isIdle(node: NodeView): boolean {
    return this.tenantsOn(node).length === 0;
  }

  /** An upper bound, since a pod takes a slot for each of its containers that has the GPU. */
  private freeSlots(node: NodeView): number {
    return node.slots - this.tenantsOn(node).filter(({ state }) => state === 'bound').length;
  }
}
