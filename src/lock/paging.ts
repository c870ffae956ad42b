import { LRUCache } from 'lru-cache';
import { GiB } from '../model/size.js';
import { demandOn, type Capacity } from './capacity.js';
import { managedDemandOf } from './footprint.js';
import type { Paging, Tenant, Turn } from './tenant.js';

const MAX_REMEMBERED = 256;
export const SLOWEST_FAULT_BYTES_PER_MS = (2 * GiB) / 1000;
/** The default grace period is long enough for paging in this much. */
const COVERED_BY_GRACE = 16 * GiB;

/** Remembers who ran on each GPU, to infer whose pages have since been evicted. */
export class RunHistory {
  /** For each GPU, the demand of each tenant's last turn, iterated from the most recent back. */
  private readonly byGpu = new Map<string, LRUCache<string, number>>();

  record(tenant: Tenant, gpus: Iterable<string>): void {
    for (const gpu of gpus) {
      const demands = this.byGpu.get(gpu) ?? new LRUCache<string, number>({ max: MAX_REMEMBERED });
      this.byGpu.set(gpu, demands);
      demands.set(tenant.id, demandOn(tenant, [gpu]));
    }
  }

  /** The bytes that other tenants have used since this tenant's last turn, or in the whole history if that lacks it. */
  bytesUsedSince(tenant: Tenant, gpu: string, holders: readonly Tenant[]): number {
    let bytes = 0;
    for (const [id, demand] of this.byGpu.get(gpu) ?? []) {
      if (id === tenant.id) break;
      if (!holders.some((holder) => holder.id === id)) bytes += demand;
    }
    return bytes;
  }
}

/** How the tenant's managed memory will be paged in, if its turn starts now beside these holders. */
export function planPaging(
  tenant: Tenant,
  holders: readonly Tenant[],
  { history, capacity, prefetch }: { history: RunHistory; capacity: Capacity; prefetch: boolean },
): Paging {
  if (!tenant.hasRun || holders.includes(tenant)) return 'none';
  const gpus = capacity.gpusOf(tenant).map((gpu) => ({
    demand: managedDemandOf(tenant, gpu),
    managed: tenant.footprints.get(gpu)?.managed ?? 0,
    left: holders.reduce(
      (left, holder) => left - demandOn(holder, [gpu]),
      capacity.freeOn(gpu) - (tenant.footprints.get(gpu)?.mappedDemand ?? 0),
    ),
    usedByOthers: history.bytesUsedSince(tenant, gpu, holders),
  }));
  if (!gpus.some(({ demand, usedByOthers, left }) => demand > 0 && demand + usedByOthers > left)) return 'none';
  // A prefetch moves everything, so all of the memory must be in use and must fit.
  const whole = gpus.every(({ demand, managed, left }) => demand === managed && managed <= left);
  const measured = tenant.shortTurns.expected ? tenant.shortTurns : tenant.switchStats;
  return prefetch && whole && measured.prefersPrefetch() ? 'prefetch' : 'faults';
}

/** How much longer than the grace period a holder may need for a yield at `since`, as its first kernel is paging in. */
export function pagingDelay({ tenant, paging, start }: Turn, since: number, gpuBytes: number): number {
  if (paging === 'none' && tenant.hasRun) return 0;
  const bytes = Math.max(0, ...[...tenant.footprints.keys()].map((gpu) => managedDemandOf(tenant, gpu)));
  return Math.max(0, start + (Math.min(bytes, gpuBytes) - COVERED_BY_GRACE) / SLOWEST_FAULT_BYTES_PER_MS - since);
}
