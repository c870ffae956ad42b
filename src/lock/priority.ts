/** After this long of giving way, a tenant runs for `GUARANTEED_RUN_MS` whoever else does. */
const MAX_DEFERRAL_MS = 4000;
const GUARANTEED_RUN_MS = 1000;

/** Bounds how much of its time a tenant gives way to higher priorities: four fifths. */
export class Deferral {
  active = false;
  private deferredMs = 0;
  private guaranteedUntil = -Infinity;
  private updatedAt = 0;

  /** Updates `active`, and returns when time alone will next change it. */
  review(outranked: boolean, now: number): number {
    const rate = this.active ? 1 : -MAX_DEFERRAL_MS / GUARANTEED_RUN_MS;
    this.deferredMs = Math.max(this.deferredMs + rate * (now - this.updatedAt), 0);
    this.updatedAt = now;
    if (this.active && this.deferredMs >= MAX_DEFERRAL_MS) this.guaranteedUntil = now + GUARANTEED_RUN_MS;
    this.active = outranked && now >= this.guaranteedUntil;
    if (this.active) return now + Math.max(MAX_DEFERRAL_MS - this.deferredMs, 1);
    return outranked ? this.guaranteedUntil : Infinity;
  }
}
