import { CONTEXT_MEMORY } from '../../model/inventory.js';
import type { UsageReport } from '../../model/usage.js';
import { podTenant, readTenantId } from '../clients/identity.js';
import type { LockService } from '../clients/lock-service.js';
import type { TenantView } from '../../lock/scheduler.js';
import { UsageMeter, type UsageSample } from './meter.js';
import { nextReport } from './report.js';

export interface UsageTiming {
  /** The mean time between samples. */
  sampleMs: number;
  /** Unix time in milliseconds. */
  clock: () => number;
}

const REAL_TIME: UsageTiming = { sampleMs: 1000, clock: Date.now };
/** One sample says little about a long gap, such as a stall or a step of the clock. */
const MAX_SAMPLE_SECONDS = 5;

function sampleOf(uid: string, tenant: TenantView | undefined): UsageSample {
  if (!tenant?.footprints.size) return { uid, state: 'absent', bytes: 0 };
  // Placement adds one context for each tenant itself.
  const footprints = [...tenant.footprints.values()];
  const sizes = footprints.map(
    ({ managed, mapped, stuck, unswappable }) => managed + mapped - stuck + unswappable - CONTEXT_MEMORY,
  );
  const memory = {
    bytes: Math.max(0, ...sizes),
    unswappable: Math.max(...footprints.map(({ fixed, stuck }) => fixed + stuck)),
  };
  if (tenant.holdingSince !== undefined) return { uid, state: 'holding', ...memory };
  // A pause for a cap counts as idleness, since the pod will pause like that wherever it runs.
  const waits = tenant.waitingSince !== undefined || tenant.throttled === 'priority';
  return { uid, state: waits ? 'waiting' : 'idle', ...memory };
}

/** Samples the lock, and keeps a report on the pods that the extender placed. */
export class UsageMonitor {
  current: UsageReport | undefined;
  private readonly meter = new UsageMeter();
  private readonly listeners = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly lock: Pick<LockService, 'state' | 'assignedGpus'>,
    private readonly timing: UsageTiming = REAL_TIME,
  ) {
    this.schedule(timing.clock());
  }

  subscribe(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  /** At uneven intervals, so as not to fall in step with a periodic workload. */
  private schedule(since: number): void {
    this.timer = setTimeout(() => this.sample(since), this.timing.sampleMs * (0.5 + Math.random()));
  }

  private sample(since: number): void {
    const now = this.timing.clock();
    this.schedule(now);
    const tenants = new Map(this.lock.state().tenants.map((tenant) => [tenant.id, tenant]));
    const connected = [...tenants.keys()].flatMap((id) => readTenantId(id).podUid ?? []);
    const samples = [...new Set([...connected, ...this.meter.uids()])]
      .filter((uid) => this.lock.assignedGpus(podTenant(uid)))
      .map((uid) => sampleOf(uid, tenants.get(podTenant(uid))));
    this.meter.add(samples, Math.min(Math.max(0, now - since) / 1000, MAX_SAMPLE_SECONDS));

    const report = nextReport(this.current, this.meter.read(), now);
    if (report === this.current) return;
    this.current = report;
    for (const listener of this.listeners) listener();
  }
}
