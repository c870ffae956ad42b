import { Recent } from './recent.js';
import { demandOn, type Room } from './capacity.js';
import type { Paging, Tenant } from './tenant.js';

const MAX_REMEMBERED = 256;

/** Infers whose pages have been pushed out, from who has run since. */
export class Visits {
  /** For each GPU, the demand of each tenant's last turn, in the order that those ended. */
  private readonly byGpu = new Map<string, Recent<number>>();

  record(tenant: Tenant, gpus: Iterable<string>): void {
    for (const gpu of gpus) {
      const visits = this.byGpu.get(gpu) ?? new Recent<number>(MAX_REMEMBERED);
      this.byGpu.set(gpu, visits);
      visits.set(tenant.id, demandOn(tenant, [gpu]));
    }
  }

  /** What others have used of the GPU since the tenant's last turn. All that is remembered, if that turn is not. */
  since(tenant: Tenant, gpu: string, holders: readonly Tenant[]): number {
    let bytes = 0;
    for (const [id, demand] of this.byGpu.get(gpu) ?? []) {
      if (id === tenant.id) bytes = 0;
      else if (!holders.some((holder) => holder.id === id)) bytes += demand;
    }
    return bytes;
  }
}

/** How the tenant's memory will come back, if it starts now beside these holders. */
export function planPaging(
  tenant: Tenant,
  holders: readonly Tenant[],
  { visits, room, prefetch }: { visits: Visits; room: Room; prefetch: boolean },
): Paging {
  if (!tenant.hasRun || holders.includes(tenant)) return 'none';
  const gpus = room.gpusOf(tenant).map((gpu) => ({
    demand: demandOn(tenant, [gpu]),
    managed: tenant.footprints.get(gpu)?.managed ?? 0,
    left: holders.reduce((left, holder) => left - demandOn(holder, [gpu]), room.freeOn(gpu)),
    visited: visits.since(tenant, gpu, holders),
  }));
  if (!gpus.some(({ demand, visited, left }) => demand > 0 && demand + visited > left)) return 'none';
  // A prefetch moves everything, so everything must be in use, and have room.
  const whole = gpus.every(({ demand, managed, left }) => demand === managed && managed <= left);
  return prefetch && whole && tenant.experience.prefersPrefetch() ? 'prefetch' : 'faults';
}
