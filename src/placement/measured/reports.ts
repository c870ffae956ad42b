import { REPORT_RENEWAL_MS, type PodUsage, type UsageReport } from '../../model/usage.js';
import type { Tenant } from '../cache/gpu-load.js';

/** Two renewals can be missed. */
export const REPORT_LIFE_MS = 2.5 * REPORT_RENEWAL_MS;

/** A node's report counts only for the tenants of that node. */
export function withUsage(tenants: Tenant[], pods: readonly PodUsage[] = []): Tenant[] {
  if (pods.length === 0) return tenants;
  const byUid = new Map(pods.map((usage) => [usage.uid, usage]));
  return tenants.map((tenant) => ({ ...tenant, usage: byUid.get(tenant.pod.uid) }));
}

/** Applies the daemons' usage reports while they are fresh, and withdraws them when they go stale. */
export class UsageReports {
  private readonly latest = new Map<string, { reportedAt: string; freshUntil: number }>();

  constructor(
    private readonly apply: (node: string, pods: readonly PodUsage[]) => void,
    /** Unix time in milliseconds. */
    private readonly now: () => number,
  ) {}

  set(node: string, report: UsageReport | undefined): void {
    if (!report) {
      if (this.latest.delete(node)) this.apply(node, []);
      return;
    }
    const { reportedAt, pods } = report;
    const now = this.now();
    const known = this.latest.get(node);
    // A node whose clock is ahead must not keep its report alive. An unreadable time gives NaN, which is never fresh.
    const freshUntil =
      known?.reportedAt === reportedAt ? known.freshUntil : Math.min(Date.parse(reportedAt), now) + REPORT_LIFE_MS;
    this.latest.set(node, { reportedAt, freshUntil });
    this.apply(node, freshUntil > now ? pods : []);
  }

  /** The owner calls this periodically. */
  expire(): void {
    const now = this.now();
    for (const [node, { freshUntil }] of this.latest) if (freshUntil <= now) this.apply(node, []);
  }
}
