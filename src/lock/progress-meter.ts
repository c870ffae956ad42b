export interface Reading {
  /** How far the start of the turn fell behind the steady rate. */
  lostMs: number;
  /** Submissions a millisecond, once warm. */
  rate: number;
}

interface Sample {
  ms: number;
  work: number;
}

/** Follows one process through one grant. No driver call tells of paging, but the time that it takes shows. */
export class Meter {
  private last: Sample = { ms: 0, work: 0 };
  private warm: Sample | undefined;
  private read = false;
  private slowSince: number | undefined;

  constructor(private readonly start: number) {}

  /** Gives one reading, when the process has run warm for as long as it was allowed for warming up. */
  record(work: number, now: number, warmUpMs: number): { rate: number; reading?: Reading } | undefined {
    const sample = { ms: now - this.start, work };
    const rateSince = (earlier: Sample): number => (work - earlier.work) / (sample.ms - earlier.ms);
    if (sample.ms <= this.last.ms || work <= this.last.work) return undefined;
    const rate = rateSince(this.last);
    this.last = sample;
    if (sample.ms >= warmUpMs) this.warm ??= sample;
    if (this.read || !this.warm || sample.ms < 2 * this.warm.ms) return { rate };
    this.read = true;
    const steady = rateSince(this.warm);
    return { rate, reading: { rate: steady, lostMs: Math.max(this.warm.ms - this.warm.work / steady, 0) } };
  }

  /** For how long the reports have been slow. The first does not count, as it may hold an ordinary switch. */
  slowFor(slow: boolean): number {
    this.slowSince = slow ? (this.slowSince ?? this.last.ms) : undefined;
    return this.last.ms - (this.slowSince ?? this.last.ms);
  }
}
