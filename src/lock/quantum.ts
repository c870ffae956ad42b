import type { Capacity } from './capacity.js';
import type { LockSettings } from './settings.js';
import type { Tenant } from './tenant.js';

/** An automatic quantum lasts this many switch times, so that switching takes a thirtieth of the GPU's time. */
const SWITCH_TIMES_PER_QUANTUM = 30;
export const MAX_GROWTH = 10;
const MIN_SHARE = 1 / 4;

/** Priorities are spread over orders of magnitude: 0 weighs 1, a thousand 2, a million 3, and minus a thousand 1/2. */
export function weightOf(priority: number): number {
  const weight = 1 + Math.log10(Math.max(Math.abs(priority), 1)) / 3;
  return priority < 0 ? 1 / weight : weight;
}

/** The tenants that hold or wait for one GPU: their number, their slowest switch and their highest weight. */
interface Contention {
  tenants: number;
  switchMs: number;
  weight: number;
}

/** Rivals share one quantum, set by the slowest switch among them. Otherwise slow paging would earn a larger share. */
export class Quanta {
  private readonly byGpu = new Map<string, Contention>();

  constructor(
    private readonly settings: LockSettings,
    private readonly capacity: Capacity,
    contenders: ReadonlySet<Tenant>,
  ) {
    for (const tenant of contenders) {
      for (const gpu of capacity.gpusOf(tenant)) {
        const contention = this.byGpu.get(gpu) ?? { tenants: 0, switchMs: 0, weight: 0 };
        contention.tenants++;
        contention.switchMs = Math.max(contention.switchMs, tenant.switchStats.switchMs ?? 0);
        contention.weight = Math.max(contention.weight, tenant.weight);
        this.byGpu.set(gpu, contention);
      }
    }
  }

  /** The quantum before weighting, which the tenant with the highest weight on these GPUs gets. */
  full(tenant: Tenant): number {
    const { quantumMs, autoQuantum } = this.settings;
    const wanted = autoQuantum ? SWITCH_TIMES_PER_QUANTUM * this.max(tenant, 'switchMs') : 0;
    return Math.min(Math.max(quantumMs, wanted), MAX_GROWTH * quantumMs);
  }

  /** The tenant's weighted quantum. Weights only shorten a turn, so that the configured quantum bounds every tenant. */
  of(tenant: Tenant): number {
    if (this.settings.queue === 'fifo') return this.full(tenant);
    const share = tenant.weight / Math.max(this.max(tenant, 'weight'), tenant.weight);
    return this.full(tenant) * Math.max(share, MIN_SHARE);
  }

  rivalsOf(tenant: Tenant): number {
    return Math.max(this.max(tenant, 'tenants') - 1, 0);
  }

  private max(tenant: Tenant, key: keyof Contention): number {
    return Math.max(0, ...this.capacity.gpusOf(tenant).map((gpu) => this.byGpu.get(gpu)?.[key] ?? 0));
  }
}
