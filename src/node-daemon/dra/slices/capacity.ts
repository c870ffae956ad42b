import { CONTEXT_MEMORY, type Gpu } from '../../../model/inventory.js';
import { MiB } from '../../../model/size.js';
import { CAPACITIES, DEFAULT_ACTIVITY_PERCENT } from '../names.js';
import type { Sharing } from '../options.js';

export interface DeviceCapacity {
  value: string;
  requestPolicy?: { default: string; validRange: { min: string; max: string } };
}

/** Without managed memory, contexts get this part of the GPU at most, but there is always room for one. */
const CONTEXTS_PART = 1 / 8;
const MAX_CONTEXTS = 10;

const mebibytes = (bytes: number): string => `${Math.max(1, Math.floor(bytes / MiB))}Mi`;

function memoryCapacity(total: number, least: number, most: number): DeviceCapacity {
  const [min, max] = [least > 0 ? mebibytes(least) : '0', mebibytes(most)];
  return { value: mebibytes(total), requestPolicy: { default: max, validRange: { min, max } } };
}

/** The scheduler cannot charge a claim for its context, so a minimum request limits claims to the contexts set aside. */
function unswappableMemory({ memoryBytes: size, reservedBytes = 0 }: Gpu): DeviceCapacity {
  const contexts = Math.min(Math.max(Math.floor((size * CONTEXTS_PART) / CONTEXT_MEMORY), 1), MAX_CONTEXTS);
  const room = size - contexts * CONTEXT_MEMORY;
  // The driver's part takes the place of contexts, so that the largest request stays what NVML's total gives.
  const claims = Math.max(contexts - Math.ceil(reservedBytes / CONTEXT_MEMORY), 1);
  return memoryCapacity(room, room / claims, room);
}

/**
 * For a device that many claims draw on. The scheduler refuses even admin access unless its request would fit, so a
 * request may be zero. The kubelet plugin refuses that in any other claim.
 */
export function consumableCapacity(
  gpu: Gpu,
  { maxOversubscription, maxActivity }: Sharing,
): Record<string, DeviceCapacity> {
  const size = gpu.memoryBytes;
  return {
    [CAPACITIES.memory]: gpu.managedMemory
      ? memoryCapacity(size * maxOversubscription, 0, size)
      : unswappableMemory(gpu),
    [CAPACITIES.activity]: {
      value: String(maxActivity),
      requestPolicy: { default: String(DEFAULT_ACTIVITY_PERCENT), validRange: { min: '0', max: '100' } },
    },
  };
}

/** For a device that one claim takes whole. */
export function replicaCapacity(gpu: Gpu): Record<string, DeviceCapacity> {
  return { [CAPACITIES.memory]: { value: mebibytes(gpu.memoryBytes) }, [CAPACITIES.activity]: { value: '100' } };
}
