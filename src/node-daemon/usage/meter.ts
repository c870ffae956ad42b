import { CONTEXT_MEMORY } from '../../model/inventory.js';
import { FULL_EVIDENCE_SECONDS, type PodUsage } from '../../model/usage.js';

export interface UsageSample {
  uid: string;
  /** `absent`: the pod is on the node, but has nothing on a GPU just now. */
  state: 'holding' | 'waiting' | 'idle' | 'absent';
  bytes: number;
  /** The part that cannot be swapped, without contexts. */
  unswappable?: number;
}

/** The time constant of the moving average: a sample this old has 1/e of the weight of a new one. */
const DECAY_SECONDS = 3600;

interface Tally {
  held: number;
  weight: number;
  observed: number;
  peakBytes: number;
  unswappable: number;
}

/**
 * Turns samples into each pod's usage. Waits count neither as activity nor as idleness: the first would make a pod
 * look busy for having busy neighbours, and the second would make a starved one look quiet.
 */
export class UsageMeter {
  private tallies = new Map<string, Tally>();

  /** Each sample stands for `seconds`. A pod without one is forgotten. */
  add(samples: readonly UsageSample[], seconds: number): void {
    const fade = Math.exp(-seconds / DECAY_SECONDS);
    const tallies = new Map<string, Tally>();
    for (const { uid, state, bytes, unswappable = 0 } of samples) {
      const tally = this.tallies.get(uid) ?? { held: 0, weight: 0, observed: 0, peakBytes: 0, unswappable };
      tallies.set(uid, tally);
      tally.peakBytes = Math.max(tally.peakBytes, bytes);
      tally.unswappable = unswappable;
      if (state === 'waiting' || state === 'absent') continue;
      tally.held = tally.held * fade + (state === 'holding' ? seconds : 0);
      tally.weight = tally.weight * fade + seconds;
      tally.observed += seconds;
    }
    this.tallies = tallies;
  }

  uids(): string[] {
    return [...this.tallies.keys()];
  }

  read(): PodUsage[] {
    return [...this.tallies]
      .filter(([, { observed }]) => observed >= 1)
      .map(([uid, { held, weight, observed, peakBytes, unswappable }]) => ({
        uid,
        activity: Math.round((100 * held) / weight) / 100,
        peakBytes,
        // Placement ignores less, so it is not worth a write.
        ...(unswappable >= CONTEXT_MEMORY && { unswappableBytes: unswappable }),
        observedSeconds: Math.min(Math.floor(observed), FULL_EVIDENCE_SECONDS),
      }))
      .sort((a, b) => (a.uid < b.uid ? -1 : 1));
  }
}
