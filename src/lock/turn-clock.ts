/** Stops a turn's quantum and grace period while memory is copied for it, for as long as the copies can take. */
export class TurnClock {
  private allowanceMs = 0;
  private stoppedMs = 0;
  private stoppedSince: number | undefined;

  /** Lets the clock stand still for `ms` more, and for `maxMs` in the whole turn. */
  allow(ms: number, maxMs: number): void {
    this.allowanceMs = Math.max(this.allowanceMs, Math.min(this.allowanceMs + ms, maxMs));
  }

  setStopped(stopped: boolean, now: number): void {
    this.stoppedMs = this.stoppedFor(now);
    this.stoppedSince = stopped ? now : undefined;
  }

  stoppedFor(now: number): number {
    return Math.min(this.stoppedMs + now - (this.stoppedSince ?? now), this.allowanceMs);
  }

  /** How much later the turn's periods end, if the clock stays as it is. */
  get delayMs(): number {
    return this.stoppedSince === undefined ? this.stoppedMs : this.allowanceMs;
  }
}
