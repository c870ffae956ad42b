// The limits that unswappable memory sets. No policy lifts them, since taking turns frees none of that memory.
import { CONTEXT_MEMORY, usableBytes, type Gpu } from '../../model/inventory.js';
import type { GpuLoad } from '../cache/gpu-load.js';

/** What is left of the GPU after unswappable memory and all contexts, a new tenant's included. */
function leftOf({ sharedBytes, demands }: GpuLoad): number {
  return sharedBytes - (demands.length + 1) * CONTEXT_MEMORY;
}

const hasTenantWithoutSwap = ({ demands, tenants }: GpuLoad): boolean => demands.length < tenants.length;

/** The most that a pod without swap can have on an empty GPU. */
export const unswappableSize = (gpu: Gpu): number => usableBytes(gpu) - CONTEXT_MEMORY;

/** The most that a new tenant without swap may declare, so that each neighbour's working set still fits alone. */
export const unswappableRoom = (load: GpuLoad): number => leftOf(load) - load.largestWorkingSet;

/** Whether even one more context would take room that a neighbour of a tenant without swap was placed by. */
export function isFullBesideUnswappable(load: GpuLoad): boolean {
  return hasTenantWithoutSwap(load) && unswappableRoom(load) < 0;
}

/** The largest working set that a new tenant that swaps may have, so that it does not page when it runs alone. */
export function workingSetRoom(load: GpuLoad): number {
  if (load.unswappableBytes === 0) return Infinity;
  return isFullBesideUnswappable(load) ? -Infinity : leftOf(load);
}

/** A working set that would not fit the empty GPU either is kept only from tenants that declared that they do not swap. */
export function isCrowdedOut(workingSet: number, load: GpuLoad): boolean {
  return workingSet > workingSetRoom(load) && (hasTenantWithoutSwap(load) || workingSet <= unswappableSize(load.gpu));
}
