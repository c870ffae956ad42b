import { CONTEXT_MEMORY } from '../../model/inventory.js';
import { FULL_EVIDENCE_SECONDS, type PodUsage } from '../../model/usage.js';

export interface Demand {
  /** Bytes. */
  workingSet: number;
  activity: number;
}

/** A pod that has been idle so far can still wake up. */
const LEAST_ACTIVITY = 0.02;

/**
 * Moves a declared demand towards the measured one, in step with the time observed. Allocated memory only bounds the
 * working set from above, so it can lower that and never raise it.
 */
export function blend(declared: Demand, usage: PodUsage | undefined): Demand {
  if (!usage) return declared;
  const swappablePeak = Math.max(0, usage.peakBytes - measuredUnswappable(usage));
  const trust = Math.min(1, usage.observedSeconds / FULL_EVIDENCE_SECONDS);
  const towards = (from: number, to: number): number => from * (1 - trust) + to * trust;
  return {
    activity: towards(declared.activity, Math.max(usage.activity, Math.min(LEAST_ACTIVITY, declared.activity))),
    workingSet: Math.round(towards(declared.workingSet, Math.min(swappablePeak, declared.workingSet))),
  };
}

/**
 * Counts in full from the first report, since the memory is on the GPU now. Less than a context's worth, such as a few
 * textures, does not count: it would keep every pod that asks for a whole GPU away.
 */
export function measuredUnswappable(usage: PodUsage | undefined): number {
  const bytes = usage?.unswappableBytes ?? 0;
  return bytes < CONTEXT_MEMORY ? 0 : bytes;
}
