import { Scheduler } from '../../placement/scheduler.js';
import type { PodView } from '../../placement/pod.js';
import type { HostResources } from '../../model/host-resources.js';
import type { Gpu } from '../../model/inventory.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import type { Random } from './random.js';

/** The extender's weight in the shipped configuration, times the 10 by which kube-scheduler scales its scores. */
export const POINTS_PER_SCORE = 100;

export interface ReplayNode {
  name: string;
  allocatable: HostResources;
  gpus: Gpu[];
}

export interface ReplayPod {
  name: string;
  host: HostResources;
  /** Absent if it uses no GPU. */
  request?: GpuRequest;
}

interface NodeState extends ReplayNode {
  free: HostResources;
}

export function gpusOf(node: string, count: number, model: string, memoryBytes: number): Gpu[] {
  return Array.from({ length: count }, (_, index) => {
    return { uuid: `${node}/${index}`, index, model, memoryBytes, healthy: true, managedMemory: true };
  });
}

/** kube-scheduler's two default scores for CPU and RAM: least allocated, and balanced allocation. */
function defaultScore({ allocatable, free }: NodeState, wants: HostResources): number {
  const cpuLeft = (free.cpu - wants.cpu) / allocatable.cpu;
  const memoryLeft = (free.memory - wants.memory) / allocatable.memory;
  return Math.floor(50 * (cpuLeft + memoryLeft)) + Math.floor(100 - 50 * Math.abs(cpuLeft - memoryLeft));
}

function viewOf({ name, host, request }: ReplayPod): PodView {
  const reading = request ? ({ kind: 'request', request } as const) : ({ kind: 'none' } as const);
  const ref = { namespace: 'replay', name, uid: name };
  return { ref, priority: 0, host, reading: { ...reading, warnings: [] }, finished: false };
}

function take({ free }: NodeState, { cpu, memory }: HostResources, sign: 1 | -1): void {
  free.cpu = Math.round((free.cpu - sign * cpu) * 1000) / 1000;
  free.memory -= sign * memory;
}

/** A model of kube-scheduler around the extender's real scheduler, which learns of each pod only as it arrives. */
export class ReplayCluster {
  private readonly scheduler: Scheduler;
  private readonly nodes: NodeState[];
  private readonly homes = new Map<string, NodeState>();

  constructor(
    nodes: readonly ReplayNode[],
    policy: Policy,
    private readonly random: Random,
    private readonly scoreOtherPods = false,
  ) {
    // Each pod is bound before the next is scored, so nothing is ever left to expire.
    this.scheduler = new Scheduler({ policy, now: () => 0 });
    this.nodes = nodes.map((node) => ({ ...node, free: { ...node.allocatable } }));
    for (const { name, gpus, allocatable } of nodes) {
      this.scheduler.cache.gpus.setGpus(name, gpus);
      this.scheduler.cache.nodes.setAllocatable(name, allocatable);
    }
  }

  /** The UUIDs of the pod's GPUs, or nothing if no node takes it. */
  schedule(pod: ReplayPod): string[] | undefined {
    const view = viewOf(pod);
    const node = this.choose(view);
    if (!node) return undefined;
    const reserved = pod.request && this.scheduler.reserve(view.ref, pod.request, node.name);
    if (reserved && 'refusal' in reserved)
      throw new Error(`${pod.name} was scored but not bound: ${reserved.refusal.reason}`);
    reserved?.settle('bound');
    this.scheduler.observe({ ...view, node: node.name, assignment: reserved?.assignment });
    take(node, pod.host, 1);
    this.homes.set(pod.name, node);
    return reserved?.assignment.uuids ?? [];
  }

  remove(pod: ReplayPod): void {
    const node = this.homes.get(pod.name);
    if (node) take(node, pod.host, -1);
    this.homes.delete(pod.name);
    this.scheduler.forget(viewOf(pod).ref);
  }

  private choose(pod: PodView): NodeState | undefined {
    const roomy = this.nodes.filter(({ free }) => free.cpu >= pod.host.cpu && free.memory >= pod.host.memory);
    const names = roomy.map(({ name }) => name);
    // The extender scores a pod with a GPU 0 exactly where its filter refuses, so one call does for both.
    const wantsGpu = pod.reading.kind === 'request';
    const scores = wantsGpu || this.scoreOtherPods ? this.scheduler.prioritize(pod, names) : undefined;
    let best: NodeState | undefined;
    let most = -Infinity;
    roomy.forEach((node, index) => {
      const score = scores?.[index];
      if (wantsGpu && score === 0) return;
      // The fraction breaks ties at random.
      const total = (score ?? 0) * POINTS_PER_SCORE + defaultScore(node, pod.host) + this.random();
      if (total <= most) return;
      best = node;
      most = total;
    });
    return best;
  }
}
