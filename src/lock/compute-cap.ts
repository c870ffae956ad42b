import { SAMPLE_MS } from './busy-sampler.js';

const MIN_BURST_MS = 300;
/** A tenant that stays within its cap over this long is not paused. */
const WINDOW_MS = 5000;
/** A busy tenant that fits runs once in each period. */
const PERIOD_MS = 1000;
/** Bounds the debt of a process that was stopped during its turn, and so seemed to be busy. */
const MAX_DEBT_MS = 60_000;

interface CapTerms {
  cap: number;
  /** How long the tenant should run at a stretch for a switch to be worth its cost; 0 if it fits. */
  runMs: number;
  /** How long the queue may keep it waiting, for which it is compensated; 0 unless it is in the queue. */
  queuedMs: number;
}

/** A token bucket of GPU time. It fills at the rate of the cap, and a tenant that overdraws it pauses until it is even. */
export class CapAccount {
  exhausted = false;
  private balanceMs = MIN_BURST_MS;
  private pauseAt: number | undefined;
  private terms: CapTerms | undefined;

  constructor(private updatedAt: number) {}

  charge(ms: number): void {
    this.balanceMs = Math.max(this.balanceMs - ms, -MAX_DEBT_MS);
  }

  /** Adds what was earned under the last terms. */
  accrue(now: number): void {
    const { cap = 0, queuedMs = 0 } = this.terms ?? {};
    const depth = Math.max(MIN_BURST_MS, cap * (1 - cap) * WINDOW_MS) + cap * queuedMs;
    this.balanceMs = Math.max(this.balanceMs, Math.min(this.balanceMs + cap * (now - this.updatedAt), depth));
    this.updatedAt = now;
  }

  /** Updates `exhausted`, and returns when time alone will next change it. */
  review(terms: CapTerms, now: number): number {
    const { cap, runMs } = terms;
    this.terms = terms;
    const needed = cap * (1 - cap) * PERIOD_MS - this.balanceMs;
    const overdrawn = this.exhausted ? needed > 0 : this.balanceMs < -runMs * (1 - cap);
    // A sample also pays for the half interval that follows it.
    this.pauseAt = overdrawn ? (this.pauseAt ?? now + SAMPLE_MS / 2) : undefined;
    this.exhausted = this.pauseAt !== undefined && this.pauseAt <= now;
    return this.exhausted ? now + Math.max(Math.ceil(needed / cap), 1) : (this.pauseAt ?? Infinity);
  }
}
