export interface SwitchReading {
  /** How far the start of the turn fell behind the steady rate. */
  lostMs: number;
  /** Submissions per millisecond after the warm-up. */
  rate: number;
}

interface Sample {
  ms: number;
  work: number;
}

/** Times one process's work during one grant. No driver call reports paging, so it is inferred from lost time. */
export class ProgressMeter {
  private last: Sample = { ms: 0, work: 0 };
  private warm: Sample | undefined;
  private read = false;
  private slowSince: number | undefined;

  constructor(private readonly start: number) {}

  /** Returns the latest rate. Adds a reading once, when the process has run for twice its warm-up. */
  record(work: number, now: number, warmUpMs: number): { rate: number; reading?: SwitchReading } | undefined {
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

  /** How long the reports have been slow. The first slow report does not count, as it may include an ordinary switch. */
  slowFor(slow: boolean): number {
    this.slowSince = slow ? (this.slowSince ?? this.last.ms) : undefined;
    return this.last.ms - (this.slowSince ?? this.last.ms);
  }
}
