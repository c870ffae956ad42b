import type { Assignment } from '../../model/assignment.js';
import { CONTEXT_MEMORY, usableBytes, type Gpu, type GpuSize } from '../../model/inventory.js';
import { declaredMemoryOn, declaredWorkingSetOn } from '../../model/percentage.js';
import type { Share } from '../../model/request.js';
import type { PodUsage } from '../../model/usage.js';
import { blend, measuredUnswappable, type Demand } from '../measured/blend.js';
import { timeWanted } from '../scoring/contention.js';
import type { PodRef } from '../pod.js';

/**
 * `expected`: assumed here after scoring. `reserved`: its Binding was sent. `bound`: the informer showed it bound.
 * `counted`: the kubelet gave it a counted resource. `nominated`: others were evicted to make this room for it.
 */
export type TenantState = 'expected' | 'reserved' | 'bound' | 'counted' | 'nominated';

export interface Tenant {
  pod: PodRef;
  node: string;
  assignment: Assignment;
  state: TenantState;
  /** What its daemon measured. */
  usage?: PodUsage;
}

/** A GPU with the totals of its tenants. It is replaced, never changed. */
export interface GpuLoad {
  gpu: Gpu;
  tenants: readonly Tenant[];
  /** Of the tenants that swap, without their unswappable memory. */
  demands: readonly Demand[];
  /** What those tenants and their contexts share: the GPU less unswappable memory and the other tenants' contexts. */
  sharedBytes: number;
  declaredBytes: number;
  /** The share of the GPU's time that all tenants want together, which may exceed 1. */
  activity: number;
  /** All that is declared without swap, and what other tenants were measured to have. Contexts are not included. */
  unswappableBytes: number;
  /** The largest declared working set of a tenant that swaps, or 0. */
  largestWorkingSet: number;
  /** The lowest ceiling that a tenant set for itself, or 1. */
  riskCeiling: number;
  /** Whether a tenant is, or looks like, a rank of a distributed job. */
  hasRank: boolean;
  /** Whether a tenant has `gpubaton.io/group`. */
  hasGroup: boolean;
}

export function memoryOn(gpu: GpuSize, share: Share): number {
  return declaredMemoryOn(gpu, share) ?? gpu.memoryBytes;
}

export function workingSetOn(gpu: GpuSize, share: Share): number {
  return declaredWorkingSetOn(gpu, share) ?? memoryOn(gpu, share);
}

/** The share of the GPU that its tenants have declared, up to all of it. */
export const takenOf = ({ gpu, declaredBytes }: GpuLoad): number => Math.min(1, declaredBytes / gpu.memoryBytes);

export const spareOf = (load: GpuLoad): number => (load.gpu.healthy ? 1 - takenOf(load) : 0);

export function demandOn(gpu: Gpu, share: Share): Demand {
  return { workingSet: workingSetOn(gpu, share), activity: share.activity };
}

const swaps = ({ assignment }: Tenant): boolean => assignment.share.swap !== false;

/** A tenant without swap counts for all that it declared, which covers whatever is measured. */
export function unswappableOn(gpu: Gpu, tenant: Tenant): number {
  const memory = memoryOn(gpu, tenant.assignment.share);
  return swaps(tenant) ? Math.min(memory, measuredUnswappable(tenant.usage)) : memory;
}

function swappableDemand(gpu: Gpu, tenant: Tenant): Demand {
  const { share } = tenant.assignment;
  const { workingSet, activity } = demandOn(gpu, share);
  return { workingSet: Math.min(workingSet, memoryOn(gpu, share) - unswappableOn(gpu, tenant)), activity };
}

function timeWantedBy(gpu: Gpu, { assignment: { share }, usage }: Tenant): number {
  return timeWanted(blend(demandOn(gpu, share), usage).activity, share.compute);
}

export function loadOf(gpu: Gpu, tenantsOfNode: readonly Tenant[]): GpuLoad {
  const tenants = tenantsOfNode.filter(({ assignment }) => assignment.uuids.includes(gpu.uuid));
  const shares = tenants.map(({ assignment }) => assignment.share);
  const demands: Demand[] = [];
  let [unswappableBytes, largestWorkingSet] = [0, 0];
  for (const tenant of tenants) {
    unswappableBytes += unswappableOn(gpu, tenant);
    if (!swaps(tenant)) continue;
    const declared = swappableDemand(gpu, tenant);
    largestWorkingSet = Math.max(largestWorkingSet, declared.workingSet);
    demands.push(blend(declared, tenant.usage));
  }
  return {
    gpu,
    tenants,
    demands,
    sharedBytes: usableBytes(gpu) - unswappableBytes - (tenants.length - demands.length) * CONTEXT_MEMORY,
    unswappableBytes,
    largestWorkingSet,
    declaredBytes: shares.reduce((sum, share) => sum + memoryOn(gpu, share), 0),
    activity: tenants.reduce((sum, tenant) => sum + timeWantedBy(gpu, tenant), 0),
    riskCeiling: shares.reduce((lowest, share) => Math.min(lowest, share.maxThrashRisk ?? 1), 1),
    hasRank: shares.some(({ rank }) => rank),
    hasGroup: shares.some(({ group }) => group !== undefined),
  };
}

/** The load with activities and working sets as they were declared. */
export function asDeclared(load: GpuLoad): GpuLoad {
  if (!load.tenants.some(({ usage }) => usage)) return load;
  return { ...load, demands: load.tenants.filter(swaps).map((tenant) => swappableDemand(load.gpu, tenant)) };
}

export function withoutTenants(load: GpuLoad, isLeftOut: (tenant: Tenant) => boolean): GpuLoad {
  const others = load.tenants.filter((tenant) => !isLeftOut(tenant));
  return others.length === load.tenants.length ? load : loadOf(load.gpu, others);
}

export const withoutAssumed = (load: GpuLoad): GpuLoad => withoutTenants(load, ({ state }) => state === 'expected');
