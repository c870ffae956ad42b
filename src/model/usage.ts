import { z } from 'zod';

/** After this much observation a measurement replaces the declaration outright. `observedSeconds` stops here. */
export const FULL_EVIDENCE_SECONDS = 30 * 60;
/** A report that has not changed is sent again this often, to show that its daemon still measures. */
export const REPORT_RENEWAL_MS = 10 * 60_000;

const podUsageSchema = z.object({
  uid: z.string(),
  /** The share of time for which the pod held the lock, leaving out the time that it spent waiting. */
  activity: z.number().min(0).max(1),
  /** The most that the pod has had allocated on one GPU. */
  peakBytes: z.int().nonnegative(),
  /** What the pod has on one GPU that cannot be swapped, without contexts. Absent if little, or not measured. */
  unswappableBytes: z.int().nonnegative().optional(),
  observedSeconds: z.int().nonnegative(),
});

export type PodUsage = z.infer<typeof podUsageSchema>;

export const usageReportSchema = z.object({ reportedAt: z.string(), pods: z.array(podUsageSchema) });

export type UsageReport = z.infer<typeof usageReportSchema>;
