// Adds up each pod's GPU time and waits, for metrics and for `gpubaton top`.
import type { TenantView } from '../../lock/scheduler.js';
import { podTenant } from '../clients/identity.js';

/** What a pod has had of one GPU. Memory is without contexts, as its limit counts it. */
export interface GpuAccount {
  allocatedBytes: number;
  peakBytes: number;
  gpuMs: number;
  waitedMs: number;
}

export const EMPTY_ACCOUNT: Readonly<GpuAccount> = { allocatedBytes: 0, peakBytes: 0, gpuMs: 0, waitedMs: 0 };

/** An account whose pod has memory on the GPU, with what each millisecond adds to it. */
interface Accrual {
  account: GpuAccount;
  gpuShare: number;
  isWaiting: boolean;
}

const holds = ({ holdingSince }: TenantView): boolean => holdingSince !== undefined;

/** A pause under a compute cap is the pod's own choice, and a pause for a higher priority is not. */
function waits(tenant: TenantView): boolean {
  if (holds(tenant) || tenant.throttled === 'compute') return false;
  return tenant.waitingSince !== undefined || tenant.throttled === 'priority';
}

function countHolders(tenants: readonly TenantView[]): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { footprints } of tenants.filter(holds)) {
    for (const gpu of footprints.keys()) counts.set(gpu, (counts.get(gpu) ?? 0) + 1);
  }
  return counts;
}

/**
 * The accounts of the pods that are open, which outlast the pods' processes. Tenants that hold a GPU together get
 * equal parts of its time, so a GPU's accounts never grow by more than a second each second.
 */
export class PodAccounts {
  private readonly pods = new Map<string, Map<string, GpuAccount>>();
  private accruals: Accrual[] = [];
  private updatedAt = 0;

  /** Clients choose the GPUs' names, so only those that pass `isGpu` get an account. */
  constructor(private readonly isGpu: (gpu: string) => boolean) {}

  open(uid: string): void {
    if (!this.pods.has(podTenant(uid))) this.pods.set(podTenant(uid), new Map());
  }

  close(uid: string): void {
    this.pods.delete(podTenant(uid));
  }

  /** By GPU, as of the last update. */
  of(uid: string): ReadonlyMap<string, Readonly<GpuAccount>> {
    return this.pods.get(podTenant(uid)) ?? new Map<string, GpuAccount>();
  }

  /** Charges the time since the last update as things stood then. Call it whenever the lock's state may have changed. */
  update(tenants: readonly TenantView[], now: number): void {
    const elapsed = now - this.updatedAt;
    for (const { account, gpuShare, isWaiting } of this.accruals) {
      account.gpuMs += elapsed * gpuShare;
      if (isWaiting) account.waitedMs += elapsed;
      account.allocatedBytes = 0;
    }
    const holders = countHolders(tenants);
    this.accruals = [];
    for (const tenant of tenants) this.accrue(tenant, holders);
    this.updatedAt = now;
  }

  /** This runs for every tenant after every message, so it keeps to plain loops. */
  private accrue(tenant: TenantView, holders: ReadonlyMap<string, number>): void {
    const accounts = this.pods.get(tenant.id);
    if (!accounts) return;
    for (const [gpu, { managed, fixed, mapped }] of tenant.footprints) {
      if (!this.isGpu(gpu)) continue;
      const account = accounts.get(gpu) ?? { ...EMPTY_ACCOUNT };
      accounts.set(gpu, account);
      account.allocatedBytes = managed + fixed + mapped;
      account.peakBytes = Math.max(account.peakBytes, account.allocatedBytes);
      const gpuShare = holds(tenant) ? 1 / (holders.get(gpu) ?? 1) : 0;
      this.accruals.push({ account, gpuShare, isWaiting: waits(tenant) });
    }
  }
}
