import type { AntiThrashMode } from './settings.js';
import type { Tenant } from './tenant.js';

/** Says who can run beside whom, as things stand at one moment. */
export class Room {
  private readonly free: Map<string, number>;

  constructor(
    sizes: ReadonlyMap<string, number>,
    tenants: Iterable<Tenant>,
    private readonly mode: AntiThrashMode,
  ) {
    this.free = new Map(sizes);
    for (const { footprints } of tenants) {
      for (const [gpu, { resident }] of footprints) {
        const free = this.free.get(gpu);
        if (free !== undefined) this.free.set(gpu, free - resident);
      }
    }
  }

  /** GPUs of unknown size are not scheduled. */
  gpusOf(tenant: Tenant): string[] {
    return [...tenant.footprints.keys()].filter((gpu) => this.free.has(gpu));
  }

  /** What is left for managed memory. */
  freeOn(gpu: string): number {
    return this.free.get(gpu) ?? 0;
  }

  /** On each of its GPUs, the tenant is alone or fits with those of `company` who use that GPU. */
  admits(tenant: Tenant, company: readonly Tenant[], sizeOn = demandOn): boolean {
    if (this.mode === 'off') return true;
    return this.gpusOf(tenant).every((gpu) => {
      const others = company.filter((other) => other !== tenant && other.footprints.has(gpu));
      if (others.length === 0) return true;
      const demand = others.reduce((sum, other) => sum + sizeOn(other, [gpu]), sizeOn(tenant, [gpu]));
      return this.mode === 'auto' && demand <= this.freeOn(gpu);
    });
  }
}

export function demandOn(tenant: Tenant, gpus: readonly string[]): number {
  return gpus.reduce((sum, gpu) => sum + (tenant.footprints.get(gpu)?.demand ?? 0), 0);
}
