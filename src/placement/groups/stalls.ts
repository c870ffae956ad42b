// A rank that waits for its turn stalls every other rank of its job, and no lock spans nodes. So ranks are placed by
// whether everything on their GPU fits at once, as declared: activity and measurements cannot promise that.
import type { Share } from '../../model/request.js';
import { asDeclared, type GpuLoad } from '../cache/gpu-load.js';
import { riskOf } from '../scoring/thrash-risk.js';

export const fitsAtOnce = (load: GpuLoad): boolean => riskOf(asDeclared(load)) === 0;

/** Whether the GPU has a rank that need not take turns so far. */
export const hasUnhinderedRank = (load: GpuLoad): boolean => load.hasRank && fitsAtOnce(load);

/** How many jobs a pod would stall on a GPU where it does not fit at once: its own, and that of a rank there. */
export function stallsIfCrowded({ rank }: Share, load: GpuLoad): number {
  if (rank) return load.hasRank ? 2 : 1;
  return hasUnhinderedRank(load) ? 1 : 0;
}

export const describeStall = ({ rank }: Share): string =>
  `${rank ? 'this pod looks like a rank of a distributed job, and' : 'a rank of a distributed job is here, and'} would have to take turns`;
