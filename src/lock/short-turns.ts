import type { Paging } from './tenant.js';

/** A tenant that works for longer than this without a rest gives a reading of its switch instead. */
const LONGEST_MS = 12_000;
const REMEMBERED_TURNS = 4;
/** The first prefetch after faults may move more than later ones do. */
const FIRST_PREFETCHES = 3;
/** Faults may go on after the first release, so they must bring a turn down to this share of its length. */
const CLEAR_GAIN = 0.85;
const TURNS_BETWEEN_RETRIES = 64;
/** Turns that have shrunk to this share of their length are other work, which may touch less memory. */
const SHRUNK = 3 / 4;

const meanOf = (values: readonly number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;

/**
 * Times a tenant's turns up to their first release, where that comes too soon for a reading of the switch. Their
 * length tells whether a prefetch moved more than the work touched, and bounds what a switch costs.
 */
export class ShortTurns {
  /** The tenant's last turn was short. */
  expected = false;
  private readonly lengths = { prefetch: [] as number[], faults: [] as number[] };
  private count = 0;
  /** The length of turns with prefetch, at the time when faults were last tried. */
  private comparedWith = 0;

  /** The mean length of short turns, by the faster way of paging in. */
  get typicalMs(): number | undefined {
    const measured = Object.values(this.lengths).filter(({ length }) => length > 0);
    return measured.length > 0 ? Math.min(...measured.map(meanOf)) : undefined;
  }

  /** `ms` is the time to the turn's first release, and infinite if the tenant never released unasked. */
  record(way: Paging, ms: number): void {
    this.expected = ms <= LONGEST_MS;
    if (!this.expected || way === 'none') return;
    const lengths = this.lengths[way];
    // What was measured before a retry is out of date.
    if (this.isRetry() || (way === 'faults' && this.hasShrunk())) lengths.length = 0;
    if (lengths.push(ms) > REMEMBERED_TURNS) lengths.shift();
    if (way === 'faults') this.comparedWith = meanOf(this.lengths.prefetch);
    this.count++;
  }

  /** Tries prefetch and then faults, keeps the way with the shorter turns, and seldom retries the other. */
  prefersPrefetch(): boolean {
    const { prefetch, faults } = this.lengths;
    if (this.count < FIRST_PREFETCHES || prefetch.length === 0) return true;
    if (faults.length === 0 || this.hasShrunk()) return false;
    const shorter = CLEAR_GAIN * meanOf(prefetch) <= meanOf(faults);
    return this.isRetry() ? !shorter : shorter;
  }

  private isRetry(): boolean {
    return this.count % TURNS_BETWEEN_RETRIES === 0;
  }

  private hasShrunk(): boolean {
    return meanOf(this.lengths.prefetch) < SHRUNK * this.comparedWith;
  }
}
