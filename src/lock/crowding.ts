import { LRUCache } from 'lru-cache';
import type { Capacity } from './capacity.js';
import type { Crowding } from './events.js';
import { MAX_REMEMBERED_TENANTS, type Tenant, type Turn } from './tenant.js';

const REPEAT_MS = 60_000;

/** Finds the tenants that would fit on a GPU alone, but for their neighbours' memory that cannot be moved. */
export class CrowdingWatch {
  private readonly noticedAt = new LRUCache<string, number>({ max: MAX_REMEMBERED_TENANTS });

  constructor(
    private readonly tenants: ReadonlyMap<string, Tenant>,
    private readonly notify: (crowding: Crowding) => void,
  ) {}

  checkHolders(turns: readonly Turn[], snapshot: () => Capacity, now: number): void {
    if (this.tenants.size < 2 || turns.length === 0) return;
    const capacity = snapshot();
    for (const { tenant } of turns.filter(({ opened }) => opened)) {
      for (const [gpu, { demand }] of tenant.footprints) if (demand > 0) this.check(tenant, gpu, capacity, now);
    }
  }

  /** Reports each tenant at most once a minute. */
  check(tenant: Tenant, gpu: string, capacity: Capacity, now: number): void {
    const missing = (tenant.footprints.get(gpu)?.demand ?? 0) - capacity.freeOn(gpu);
    if (missing <= 0 || !capacity.knows(gpu)) return;
    if (now < (this.noticedAt.peek(tenant.id) ?? -Infinity) + REPEAT_MS) return;
    const by = [...this.tenants.values()].flatMap((other): Crowding['by'] => {
      const { fixed = 0, stuck = 0, obstacle } = other.footprints.get(gpu) ?? {};
      if (other === tenant || fixed + stuck === 0) return [];
      return [{ tenant: other.id, bytes: fixed + stuck, why: obstacle && stuck >= fixed ? obstacle : 'fixed' }];
    });
    if (by.reduce((sum, { bytes }) => sum + bytes, 0) < missing) return;
    this.noticedAt.set(tenant.id, now);
    // Most programs have a little fixed memory, so only the largest that explain the lack are named.
    let explained = 0;
    const largest = by.sort((a, b) => b.bytes - a.bytes).filter(({ bytes }) => (explained += bytes) - bytes < missing);
    this.notify({ type: 'crowded', tenant: tenant.id, gpu, missing, by: largest });
  }
}
