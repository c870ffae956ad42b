import type { AntiThrashMode } from './settings.js';
import type { Tenant } from './tenant.js';

/** A snapshot of each GPU's free memory, which decides whether a set of tenants can hold the lock together. */
export class Capacity {
  private readonly free = new Map<string, number>();

  constructor(
    private readonly sizes: ReadonlyMap<string, number>,
    tenants: Iterable<Tenant>,
    private readonly mode: AntiThrashMode,
  ) {
    const totals = new Map([...sizes.keys()].map((gpu) => [gpu, { unswappable: 0, fixed: 0, referenced: 0 }]));
    for (const { footprints } of tenants) {
      for (const [gpu, { unswappable, fixed, referenced }] of footprints) {
        const total = totals.get(gpu);
        if (!total) continue;
        total.unswappable += unswappable;
        total.fixed += fixed;
        total.referenced = Math.max(total.referenced, referenced);
      }
    }
    for (const [gpu, { unswappable, fixed, referenced }] of totals) {
      // Imported memory is its exporter's fixed memory, and counts apart only once the exporter no longer has it.
      this.free.set(gpu, (sizes.get(gpu) ?? 0) - unswappable - Math.max(referenced - fixed, 0));
    }
  }

  /** The tenant's GPUs, less those of unknown size, which the lock does not schedule. */
  gpusOf(tenant: Tenant): string[] {
    return [...tenant.footprints.keys()].filter((gpu) => this.free.has(gpu));
  }

  knows(gpu: string): boolean {
    return this.free.has(gpu);
  }

  /** The memory of all the tenant's GPUs together. */
  sizeOf(tenant: Tenant): number {
    return this.gpusOf(tenant).reduce((sum, gpu) => sum + (this.sizes.get(gpu) ?? 0), 0);
  }

  /** The bytes left for managed and mapped memory after every tenant's unswappable memory. */
  freeOn(gpu: string): number {
    return this.free.get(gpu) ?? 0;
  }

  /** True if, on each of its GPUs, the tenant is alone or fits beside the co-holders that use that GPU. */
  fits(tenant: Tenant, coHolders: readonly Tenant[], sizeOn = demandOn): boolean {
    if (this.mode === 'off') return this.gpusOf(tenant).every((gpu) => this.mappedFits(tenant, coHolders, gpu));
    return this.gpusOf(tenant).every((gpu) => {
      const others = coHolders.filter((other) => other !== tenant && other.footprints.has(gpu));
      if (others.length === 0) return true;
      const demand = others.reduce((sum, other) => sum + sizeOn(other, [gpu]), sizeOn(tenant, [gpu]));
      return this.mode === 'auto' && demand <= this.freeOn(gpu);
    });
  }

  /** The driver cannot page mapped memory, so it must fit in every mode. */
  private mappedFits(tenant: Tenant, coHolders: readonly Tenant[], gpu: string): boolean {
    if (!tenant.footprints.get(gpu)?.mapped) return true;
    const users = [...new Set([tenant, ...coHolders])]
      .flatMap(({ footprints }) => footprints.get(gpu) ?? [])
      .filter(({ mapped }) => mapped > 0);
    return users.length < 2 || users.reduce((sum, { mappedDemand }) => sum + mappedDemand, 0) <= this.freeOn(gpu);
  }
}

export function demandOn(tenant: Tenant, gpus: readonly string[]): number {
  return gpus.reduce((sum, gpu) => sum + (tenant.footprints.get(gpu)?.demand ?? 0), 0);
}
