import type { Room } from './capacity.js';
import type { LockSettings } from './settings.js';
import type { Tenant } from './tenant.js';

/** Switching then takes a thirtieth of the GPU's time. */
const SWITCHES_A_QUANTUM = 30;
export const MAX_GROWTH = 10;
const LEAST_SHARE = 1 / 4;

/** Priorities are spread over orders of magnitude: 0 weighs 1, a thousand 2, a million 3, and minus a thousand 1/2. */
export function weightOf(priority: number): number {
  const weight = 1 + Math.log10(Math.max(Math.abs(priority), 1)) / 3;
  return priority < 0 ? 1 / weight : weight;
}

/** Those who hold or wait for one GPU. */
interface Contest {
  tenants: number;
  switchMs: number;
  weight: number;
}

/** Rivals share one quantum, set by the dearest switch among them, or slow paging would earn a larger share. */
export class Quanta {
  private readonly contests = new Map<string, Contest>();

  constructor(
    private readonly settings: LockSettings,
    private readonly room: Room,
    contenders: ReadonlySet<Tenant>,
  ) {
    for (const tenant of contenders) {
      for (const gpu of room.gpusOf(tenant)) {
        const contest = this.contests.get(gpu) ?? { tenants: 0, switchMs: 0, weight: 0 };
        contest.tenants++;
        contest.switchMs = Math.max(contest.switchMs, tenant.experience.switchMs ?? 0);
        contest.weight = Math.max(contest.weight, tenant.weight);
        this.contests.set(gpu, contest);
      }
    }
  }

  /** That of the heaviest tenant on its GPUs. */
  full(tenant: Tenant): number {
    const { quantumMs, autoQuantum } = this.settings;
    const wanted = autoQuantum ? SWITCHES_A_QUANTUM * this.most(tenant, 'switchMs') : 0;
    return Math.min(Math.max(quantumMs, wanted), MAX_GROWTH * quantumMs);
  }

  /** Weights only ever shorten a turn, so that a chosen quantum is a limit for everybody. */
  of(tenant: Tenant): number {
    if (this.settings.queue === 'fifo') return this.full(tenant);
    const share = tenant.weight / Math.max(this.most(tenant, 'weight'), tenant.weight);
    return this.full(tenant) * Math.max(share, LEAST_SHARE);
  }

  rivalsOf(tenant: Tenant): number {
    return Math.max(this.most(tenant, 'tenants') - 1, 0);
  }

  private most(tenant: Tenant, key: keyof Contest): number {
    return Math.max(0, ...this.room.gpusOf(tenant).map((gpu) => this.contests.get(gpu)?.[key] ?? 0));
  }
}
