// Turns a percentage of a GPU into bytes.
import { CONTEXT_MEMORY, usableBytes, type GpuSize } from './inventory.js';
import type { Share } from './request.js';
import { MiB } from './size.js';

export type Sizes = Pick<Share, 'memory' | 'memoryFraction' | 'workingSet' | 'workingSetFraction'>;

/**
 * What a pod may allocate of that share of the GPU's usable memory. Its CUDA context comes out of the share, so that
 * shares that add up to 100% fit at once. A share of less than two contexts keeps half, or it might keep nothing.
 */
function bytesOfFraction(gpu: GpuSize, fraction: number): number {
  const bytes = fraction * usableBytes(gpu);
  return Math.max(1, Math.floor(Math.max(bytes - CONTEXT_MEMORY, bytes / 2) / MiB)) * MiB;
}

/** Undefined if the pod declared no memory. */
export function declaredMemoryOn(gpu: GpuSize, { memory, memoryFraction }: Sizes): number | undefined {
  return memoryFraction === undefined ? memory : bytesOfFraction(gpu, memoryFraction);
}

/** Undefined if the pod declared no working set. */
export function declaredWorkingSetOn(gpu: GpuSize, { workingSet, workingSetFraction }: Sizes): number | undefined {
  return workingSetFraction === undefined ? workingSet : bytesOfFraction(gpu, workingSetFraction);
}

export const hasPercentage = ({ memoryFraction, workingSetFraction }: Sizes): boolean =>
  (memoryFraction ?? workingSetFraction) !== undefined;

/** Gives the sizes in bytes alone. A pod has one limit for all its GPUs, so a percentage is of the smallest. */
export function inBytes<T extends Sizes>(sizes: T, gpus: readonly GpuSize[]): T {
  if (!hasPercentage(sizes)) return sizes;
  const smallest = gpus.reduce((least, gpu) => (usableBytes(gpu) < usableBytes(least) ? gpu : least));
  return {
    ...sizes,
    memory: declaredMemoryOn(smallest, sizes),
    memoryFraction: undefined,
    workingSet: declaredWorkingSetOn(smallest, sizes),
    workingSetFraction: undefined,
  };
}

/** What a pod counts for on each GPU before any is chosen, if a whole GPU counts for `gpuBytes`. */
export function nominalMemory({ memory, memoryFraction }: Sizes, gpuBytes: number): number {
  if (memoryFraction === undefined) return memory ?? gpuBytes;
  // Rounding down lets shares that add up to 100% fit in a quota of one GPU.
  return Math.max(1, Math.floor((memoryFraction * gpuBytes) / MiB)) * MiB;
}
