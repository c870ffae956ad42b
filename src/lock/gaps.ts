const REMEMBERED_GAPS = 16;
/** No gap that is longer than this is waited for, whatever a switch costs. */
const LONGEST_HOLD_MS = 10_000;
const LONGEST_ROUND_TRIP_MS = 5000;
/** A hold is a multiple of some recent gap, since no two gaps are the same. */
const NARROW_MARGIN = 1.5;
const WIDE_MARGIN = 4;
const JITTER_MS = 40;
/** A hold must lose less than this share of what switches would, or chance alone would make it seem to pay. */
const WORTHWHILE_LOSS = 0.8;

/** A tenant's recent gaps: the times from a release that nobody asked for to its next request. */
export class Gaps {
  /** Since when the tenant has worked with no wait, no switch and no long gap. */
  private runSince: number | undefined;
  private idleSince: number | undefined;
  private readonly recent: number[] = [];

  begin(now: number): void {
    this.idleSince = now;
  }

  end(now: number): void {
    if (this.idleSince === undefined) return;
    const gap = now - this.idleSince;
    this.idleSince = undefined;
    if (this.recent.push(gap) > REMEMBERED_GAPS) this.recent.shift();
    if (gap > LONGEST_HOLD_MS) this.runSince = undefined;
  }

  /** Call when a turn opens. Returns how long the tenant has had the GPU already, in turns that nobody waited for. */
  carryInto(undisturbed: boolean, now: number): number {
    this.runSince = undisturbed ? (this.runSince ?? now) : now;
    return now - this.runSince;
  }

  /** How long to wait for the tenant, by what each hold would have lost over the recent gaps. Zero if none pays. */
  bestHold(switchMs: number): number {
    const lossWith = (hold: number): number =>
      this.recent.reduce((sum, gap) => sum + (gap < hold ? gap : hold + switchMs), 0);
    const oneWay = Math.min(switchMs, LONGEST_HOLD_MS);
    // A hold that just misses wastes the wait and then two switches, there and back.
    const roundTrip = Math.max(oneWay, Math.min(2 * switchMs, LONGEST_ROUND_TRIP_MS));
    const holds = this.recent
      .map((gap) => gap + JITTER_MS)
      .flatMap((gap) => [Math.min(NARROW_MARGIN * gap, oneWay), Math.min(WIDE_MARGIN * gap, roundTrip)])
      .map((hold) => ({ hold, loss: lossWith(hold) }))
      .filter(({ loss }) => loss < WORTHWHILE_LOSS * lossWith(0));
    // The next gap may be longer than any so far, so a longer hold wins unless it has lost clearly more.
    const tolerated = Math.min(...holds.map(({ loss }) => loss)) + switchMs / 2;
    return Math.max(0, ...holds.filter(({ loss }) => loss <= tolerated).map(({ hold }) => hold));
  }
}
