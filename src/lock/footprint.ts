// Adds up what a tenant's processes have on each GPU.
import { CONTEXT_MEMORY } from '../model/inventory.js';
import type { Claim, GpuUsage, Obstacle } from './events.js';
import type { Residency } from './residency.js';
import type { SwitchStatistics } from './switch-statistics.js';
import type { Client, Tenant, Turn } from './tenant.js';

/** What a tenant has on one GPU. */
export interface Footprint {
  managed: number;
  fixed: number;
  /** The most fixed memory that one of its processes keeps alive, counting what it imported. */
  referenced: number;
  mapped: number;
  /** The part of `mapped` that is not on the GPU. */
  evicted: number;
  /** The part of `mapped` whose eviction was refused or not answered, and why. */
  stuck: number;
  obstacle?: Obstacle;
  /** Fixed memory, stuck memory and contexts, which stay on the GPU whether or not the tenant runs. */
  unswappable: number;
  /** The other memory that must be on the GPU for the tenant to run without thrashing. */
  demand: number;
  /** The part of the demand that is for mapped memory, which no working set reduces. */
  mappedDemand: number;
  /** The memory of its claims, if it has any. */
  claimed?: number;
  /** The demand is a learnt estimate of the working set. */
  learnt?: boolean;
}

const NO_FOOTPRINT = {
  managed: 0,
  fixed: 0,
  referenced: 0,
  mapped: 0,
  evicted: 0,
  stuck: 0,
  unswappable: 0,
  demand: 0,
  mappedDemand: 0,
};

export const bytesOf = (usage: GpuUsage | undefined): number =>
  usage ? usage.managed + usage.fixed + (usage.mapped ?? 0) : 0;

export const unswappableOf = (usage: GpuUsage | undefined): number =>
  usage ? usage.fixed + usage.contexts * CONTEXT_MEMORY : 0;

/** The mapped memory of a process that has not agreed to evict it counts as fixed. */
export const usageOf = ({ evicts }: Client, usage: GpuUsage): GpuUsage =>
  evicts || !usage.mapped ? usage : { ...usage, fixed: usage.fixed + usage.mapped, mapped: 0, evicted: 0 };

export function managedDemandOf({ footprints }: Tenant, gpu: string): number {
  const { demand, mappedDemand } = footprints.get(gpu) ?? NO_FOOTPRINT;
  return demand - mappedDemand;
}

/** The bytes of a claim that processes other than `asker` have allocated. */
export function bytesOnClaim(clients: Iterable<Client>, asker: Client, gpu: string, { id }: Claim): number {
  let bytes = 0;
  for (const client of clients) {
    const usage = client.usage.get(gpu);
    if (client !== asker && usage?.claim?.id === id) bytes += bytesOf(usage);
  }
  return bytes;
}

/** Each claim counts once. If any process on the GPU has no claim, the claims do not bound the tenant. */
function applyClaims(footprint: Footprint, clients: Iterable<Client>, gpu: string): void {
  const claims = new Map<string, Claim>();
  for (const client of clients) {
    const usage = client.usage.get(gpu);
    if (usage?.claim) claims.set(usage.claim.id, usage.claim);
    else if (usage) return;
  }
  const total = (key: 'memory' | 'workingSet'): number =>
    [...claims.values()].reduce((sum, claim) => sum + claim[key], 0);
  footprint.claimed = total('memory');
  footprint.demand = Math.min(footprint.demand, total('workingSet'));
}

function applyEstimate(footprint: Footprint, switchStats: SwitchStatistics): void {
  const estimate = switchStats.workingSet(footprint.managed);
  if (estimate === undefined || footprint.demand < footprint.managed) return;
  footprint.demand = estimate;
  footprint.learnt = true;
}

function addMapped(footprint: Footprint, residency: Residency | undefined): void {
  if (!residency) return;
  const { mapped, evicted, stuck, obstacle, demand } = residency;
  footprint.mapped += mapped;
  footprint.evicted += evicted;
  footprint.stuck += stuck;
  footprint.unswappable += stuck;
  footprint.demand += demand;
  footprint.mappedDemand += demand;
  if (stuck > 0) footprint.obstacle = obstacle;
}

export function footprintsOf(
  clients: ReadonlySet<Client>,
  workingSet: number,
  estimates: SwitchStatistics | undefined,
): Map<string, Footprint> {
  const footprints = new Map<string, Footprint>();
  for (const client of clients) {
    for (const [gpu, usage] of client.usage) {
      const sum = footprints.get(gpu) ?? { ...NO_FOOTPRINT };
      sum.managed += usage.managed;
      sum.fixed += usage.fixed;
      sum.referenced = Math.max(sum.referenced, usage.fixed + (usage.imported ?? 0));
      sum.unswappable += unswappableOf(usage);
      sum.demand = Math.min(sum.managed, workingSet);
      footprints.set(gpu, sum);
    }
  }
  for (const [gpu, footprint] of footprints) {
    applyClaims(footprint, clients, gpu);
    if (estimates && footprints.size === 1) applyEstimate(footprint, estimates);
    for (const { residency } of clients) addMapped(footprint, residency.get(gpu));
  }
  return footprints;
}

export const largestDemand = ({ footprints }: Tenant): number =>
  Math.max(0, ...[...footprints.values()].map(({ demand }) => demand));

export function hasGrown({ tenant, footprintsAtStart }: Turn): boolean {
  return [...tenant.footprints].some(([gpu, { demand, unswappable }]) => {
    const before = footprintsAtStart.get(gpu);
    return !before || demand + unswappable > before.demand + before.unswappable;
  });
}
