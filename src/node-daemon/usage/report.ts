import { FULL_EVIDENCE_SECONDS, REPORT_RENEWAL_MS, type PodUsage, type UsageReport } from '../../model/usage.js';

const MIN_REPORT_GAP_MS = 60_000;
const ACTIVITY_STEP_POINTS = 5;
const MEMORY_STEP = 1.02;
const EVIDENCE_STEP_SECONDS = FULL_EVIDENCE_SECONDS / 6;

const evidenceSteps = (usage?: PodUsage): number => Math.floor((usage?.observedSeconds ?? 0) / EVIDENCE_STEP_SECONDS);

function isNews(usage: PodUsage, reported: PodUsage | undefined): boolean {
  if (evidenceSteps(usage) > evidenceSteps(reported)) return true;
  // Placement counts unswappable memory in full from the first report, so this needs no evidence.
  const [now, before] = [usage.unswappableBytes ?? 0, reported?.unswappableBytes ?? 0];
  if (now > before * MEMORY_STEP || before > now * MEMORY_STEP) return true;
  if (!reported) return false;
  // Rounded, since 0.15 - 0.1 is less than 0.05.
  const points = Math.round(100 * Math.abs(usage.activity - reported.activity));
  return points >= ACTIVITY_STEP_POINTS || usage.peakBytes > reported.peakBytes * MEMORY_STEP;
}

/**
 * What to publish at the Unix time `now`: `last` itself if no write is due. A pod's figures stay as they were until
 * they have moved far enough to matter, so that a renewal gives the extender nothing to work out again.
 */
export function nextReport(
  last: UsageReport | undefined,
  measured: readonly PodUsage[],
  now: number,
): UsageReport | undefined {
  const age = last ? now - Date.parse(last.reportedAt) : Infinity;
  // A negative age means that the clock was set back.
  if (age >= 0 && age < MIN_REPORT_GAP_MS) return last;
  const reported = new Map(last?.pods.map((usage) => [usage.uid, usage]));
  const pods = measured.flatMap((usage) => {
    const old = reported.get(usage.uid);
    return isNews(usage, old) ? usage : (old ?? []);
  });
  const hasNews = pods.some((usage) => usage !== reported.get(usage.uid));
  if (!hasNews && age >= 0 && age < REPORT_RENEWAL_MS) return last;
  return pods.length === 0 ? undefined : { reportedAt: new Date(now).toISOString(), pods };
}
