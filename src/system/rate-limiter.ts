export const DEFAULT_BURST_MS = 1000;

/** A token bucket, kept as the time until which the tokens are spent. It holds `burstMs` worth of tokens. */
export class RateLimiter {
  private spentUntil = -Infinity;

  constructor(
    private readonly perSecond: number,
    private readonly burstMs = DEFAULT_BURST_MS,
  ) {}

  /** A limiter with no burst, as for a log line. */
  static oncePer(ms: number): RateLimiter {
    return new RateLimiter(1000 / ms, Number.MIN_VALUE);
  }

  /** Takes a token, or returns false if none is left. */
  take(now: number): boolean {
    if (this.isExhausted(now)) return false;
    this.charge(now);
    return true;
  }

  isExhausted(now: number): boolean {
    return this.spentUntil - now >= this.burstMs;
  }

  /** Takes a token even if none is left, or `costMs` worth of tokens if that is more. */
  charge(now: number, costMs = 0): void {
    this.spentUntil = Math.max(this.spentUntil, now) + Math.max(1000 / this.perSecond, costMs);
  }

  /** The bucket is full, so a new limiter would behave the same. */
  isIdle(now: number): boolean {
    return this.spentUntil <= now;
  }
}
