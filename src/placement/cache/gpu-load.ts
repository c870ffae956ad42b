import type { Assignment } from '../../model/assignment.js';
import type { Gpu } from '../../model/inventory.js';
import type { Share } from '../../model/request.js';
import type { PodUsage } from '../../model/usage.js';
import { blend, type Demand } from '../measured/blend.js';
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
  demands: readonly Demand[];
  declaredBytes: number;
  /** The lowest ceiling that a tenant set for itself, or 1. */
  riskCeiling: number;
}

export function memoryOn(gpu: Gpu, share: Share): number {
  return share.memory ?? gpu.memoryBytes;
}

/** The share of the GPU that its tenants have declared, up to all of it. */
export const takenOf = ({ gpu, declaredBytes }: GpuLoad): number => Math.min(1, declaredBytes / gpu.memoryBytes);

export const spareOf = (load: GpuLoad): number => (load.gpu.healthy ? 1 - takenOf(load) : 0);

export function demandOn(gpu: Gpu, share: Share): Demand {
  return { workingSet: share.workingSet ?? memoryOn(gpu, share), activity: share.activity };
}

export function loadOf(gpu: Gpu, tenantsOfNode: readonly Tenant[]): GpuLoad {
  const tenants = tenantsOfNode.filter(({ assignment }) => assignment.uuids.includes(gpu.uuid));
  const shares = tenants.map(({ assignment }) => assignment.share);
  return {
    gpu,
    tenants,
    demands: tenants.map(({ assignment, usage }) => blend(demandOn(gpu, assignment.share), usage)),
    declaredBytes: shares.reduce((sum, share) => sum + memoryOn(gpu, share), 0),
    riskCeiling: shares.reduce((lowest, share) => Math.min(lowest, share.maxThrashRisk ?? 1), 1),
  };
}

/** The load as it would be without measurements. */
export function asDeclared(load: GpuLoad): GpuLoad {
  if (!load.tenants.some(({ usage }) => usage)) return load;
  return { ...load, demands: load.tenants.map(({ assignment }) => demandOn(load.gpu, assignment.share)) };
}

export function withoutTenants(load: GpuLoad, isLeftOut: (tenant: Tenant) => boolean): GpuLoad {
  const others = load.tenants.filter((tenant) => !isLeftOut(tenant));
  return others.length === load.tenants.length ? load : loadOf(load.gpu, others);
}

export const withoutAssumed = (load: GpuLoad): GpuLoad => withoutTenants(load, ({ state }) => state === 'expected');
