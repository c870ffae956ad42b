import type { GpuCache } from '../cache/gpu-cache.js';
import type { NodeCache } from '../cache/node-cache.js';

/** Equal machines differ a little in allocatable CPU, and DaemonSets request a little of every node. */
const NEARLY_ALL = 0.9;

/** The size of a node that a large pod could have to itself. Both are 0 for a node that is in use. */
export interface WholeSize {
  wholeGpus: number;
  /** It is 0 if the node's CPU is not known. */
  wholeCpu: number;
}

export function wholeSizeOf(node: string, gpuCache: GpuCache, nodeCache: NodeCache): WholeSize {
  const loads = gpuCache.loads(node);
  const { allocatable, requested } = nodeCache.get(node) ?? {};
  const cpu = allocatable?.cpu ?? 0;
  const cpuInUse = cpu > 0 && cpu - (requested?.cpu ?? 0) < NEARLY_ALL * cpu;
  if (cpuInUse || loads.some(({ tenants }) => tenants.length > 0)) return { wholeGpus: 0, wholeCpu: 0 };
  return { wholeGpus: loads.filter(({ gpu }) => gpu.healthy).length, wholeCpu: cpu };
}

/**
 * Knows the cluster's largest nodes: those with the most GPUs and, of these, the most CPU. Only they are kept whole.
 * Smaller empty nodes would fill with pods that use no GPU, which kube-scheduler spreads, and their GPUs would strand.
 */
export class LargestNodes {
  private gpus = 0;
  private cpu = 0;
  private seenResizes: number | undefined;

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly nodeCache: NodeCache,
  ) {}

  /** Returns the test for a node that is to be kept whole, or nothing if no node has several GPUs. */
  keeps(): ((size: WholeSize) => boolean) | undefined {
    this.refresh();
    const { gpus, cpu } = this;
    return gpus > 1 ? ({ wholeGpus, wholeCpu }) => wholeGpus === gpus && wholeCpu >= NEARLY_ALL * cpu : undefined;
  }

  private refresh(): void {
    const resizes = this.gpuCache.resizes + this.nodeCache.resizes;
    if (resizes === this.seenResizes) return;
    this.seenResizes = resizes;
    [this.gpus, this.cpu] = [0, 0];
    for (const node of this.gpuCache.nodes()) {
      const gpus = this.gpuCache.loads(node).filter(({ gpu }) => gpu.healthy).length;
      const cpu = this.nodeCache.get(node)?.allocatable?.cpu ?? 0;
      if (gpus > this.gpus || (gpus === this.gpus && cpu > this.cpu)) [this.gpus, this.cpu] = [gpus, cpu];
    }
  }
}
