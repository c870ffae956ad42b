import { LRUCache } from 'lru-cache';
import { demandOn, type Capacity } from './capacity.js';
import { managedDemandOf } from './footprint.js';
import type { Paging, Tenant } from './tenant.js';

const MAX_REMEMBERED = 256;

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
