import type { HostResources } from '../../model/host-resources.js';
import type { GpuCache } from '../cache/gpu-cache.js';
import type { NodeCache } from '../cache/node-cache.js';
import { spareOf, takenOf } from '../cache/gpu-load.js';
import type { NodeEvaluation } from './node-fit.js';
import { LargestNodes, wholeSizeOf, type WholeSize } from './whole-nodes.js';
import { keyOf, type PodView } from '../pod.js';

/** The typical needs are worked out afresh once this many tenants have come or gone for each GPU in use. */
const STALE_TURNOVER = 0.05;

/** Taking part of a node that is kept whole counts as stranding this many GPUs, which outweighs any fullness. */
const WHOLE_NODE_COST = 2;

const NOTHING: HostResources = { cpu: 0, memory: 0 };

/** What nobody has declared or requested of a node. */
export interface Spare extends HostResources, WholeSize {
  gpus: number;
}

/** By how many GPUs a pod that takes so much GPU of a node changes what is stranded there. */
export type StrandingGauge = (node: string, takes: number, spare: Spare) => number;

/** CPU and RAM that are not known strand nothing. */
export function spareOn(node: string, gpuCache: GpuCache, nodeCache: NodeCache): Spare {
  const gpus = gpuCache.loads(node).reduce((sum, load) => sum + spareOf(load), 0);
  const { allocatable, requested = NOTHING } = nodeCache.get(node) ?? {};
  const { wholeGpus, wholeCpu } = wholeSizeOf(node, gpuCache, nodeCache);
  if (!allocatable) return { wholeGpus, wholeCpu, gpus, cpu: Infinity, memory: Infinity };
  return {
    wholeGpus,
    wholeCpu,
    gpus,
    cpu: allocatable.cpu - requested.cpu,
    memory: allocatable.memory - requested.memory,
  };
}

/** The free GPU, in GPUs, that the free CPU and RAM are too little to use. */
function stranded(gpus: number, cpu: number, memory: number, perGpu: HostResources): number {
  const fedByCpu = perGpu.cpu > 0 ? cpu / perGpu.cpu : Infinity;
  const fedByMemory = perGpu.memory > 0 ? memory / perGpu.memory : Infinity;
  return Math.max(0, gpus - Math.max(0, Math.min(fedByCpu, fedByMemory)));
}

/** Tells how much GPU a pod would leave without the CPU or RAM that a typical tenant needs to use it, or take from large pods. */
export class Stranding {
  /** The requests of assumed and reserved pods, until the informer shows them bound. */
  private readonly assumed = new Map<string, HostResources>();
  private perGpu = NOTHING;
  private staleAt = 0;
  private readonly largest: LargestNodes;

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly nodeCache: NodeCache,
  ) {
    this.largest = new LargestNodes(gpuCache, nodeCache);
  }

  assume({ ref, host }: PodView): void {
    this.dropSettled();
    this.assumed.set(keyOf(ref), host);
  }

  /** Returns the gauge for a pod with these requests, or nothing if no pod could strand anything. */
  gauge(wants: HostResources): StrandingGauge | undefined {
    const perGpu = this.typicalNeeds();
    const keeps = this.largest.keeps();
    if (perGpu.cpu <= 0 && perGpu.memory <= 0 && !keeps) return undefined;
    const coming = this.comingByNode();
    return (node, takes, spare) => {
      const unseen = coming.get(node) ?? NOTHING;
      const cpu = spare.cpu - unseen.cpu;
      const memory = spare.memory - unseen.memory;
      const after = stranded(spare.gpus - takes, cpu - wants.cpu, memory - wants.memory, perGpu);
      const whole = keeps?.(spare) ? WHOLE_NODE_COST : 0;
      // Rounded, so that equal nodes tie whatever the order of the sums.
      return Math.round((whole + after - stranded(spare.gpus, cpu, memory, perGpu)) * 1e6) / 1e6;
    };
  }

  /** Returns copies of the evaluations, with `stranded` set where the pod would change it. */
  weigh(evaluations: readonly NodeEvaluation[], wants: HostResources): readonly NodeEvaluation[] {
    const gauge = this.gauge(wants);
    return evaluations.map((evaluation) => {
      const { node, fit } = evaluation;
      const change = fit && gauge?.(node, fit.takes, spareOn(node, this.gpuCache, this.nodeCache));
      return fit && change ? { ...evaluation, fit: { ...fit, stranded: change } } : evaluation;
    });
  }

  private dropSettled(): void {
    for (const key of this.assumed.keys()) {
      if ((this.gpuCache.tenant(key)?.state ?? 'bound') === 'bound') this.assumed.delete(key);
    }
  }

  private comingByNode(): Map<string, HostResources> {
    const coming = new Map<string, HostResources>();
    for (const [key, { cpu, memory }] of this.assumed) {
      const tenant = this.gpuCache.tenant(key);
      if (!tenant || tenant.state === 'bound') continue;
      const sum = coming.get(tenant.node) ?? NOTHING;
      coming.set(tenant.node, { cpu: sum.cpu + cpu, memory: sum.memory + memory });
    }
    return coming;
  }

  /** What the bound tenants request, for each GPU's worth of memory that they take. */
  private typicalNeeds(): HostResources {
    if (this.nodeCache.turnover < this.staleAt) return this.perGpu;
    let [gpus, cpu, memory] = [0, 0, 0];
    for (const [node, { requestedByTenants }] of this.nodeCache.entries()) {
      const loads = this.gpuCache.loads(node);
      if (loads.length === 0) continue;
      cpu += requestedByTenants.cpu;
      memory += requestedByTenants.memory;
      for (const load of loads) if (load.tenants.some(({ state }) => state === 'bound')) gpus += takenOf(load);
    }
    this.perGpu = gpus > 0 ? { cpu: cpu / gpus, memory: memory / gpus } : NOTHING;
    this.staleAt = this.nodeCache.turnover + Math.max(1, gpus * STALE_TURNOVER);
    return this.perGpu;
  }
}
