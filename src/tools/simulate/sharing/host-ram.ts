import { sum } from '../statistics.js';
import { declaredAt } from './placements.js';
import type { TracedPod } from './services.js';

/** The peaks on one GPU's node. */
export interface NodeRam {
  /** What the webhook adds to the pods' requests: their declared GPU memory. */
  reservedBytes: number;
  /** What was paged out. */
  swappedBytes: number;
}

/** The totals add up each node's own peak, since a node cannot lend its RAM. */
export interface HostRam extends NodeRam {
  byGpu: NodeRam[];
}

export const reservedAtPeak = (services: readonly TracedPod[]): number =>
  services.reduce((peak, { start }) => {
    const begun = services.filter((other) => other.start <= start);
    return Math.max(peak, declaredAt(begun, start));
  }, 0);

export const hostRamOf = (byGpu: NodeRam[]): HostRam => ({
  reservedBytes: sum(byGpu.map(({ reservedBytes }) => reservedBytes)),
  swappedBytes: sum(byGpu.map(({ swappedBytes }) => swappedBytes)),
  byGpu,
});
