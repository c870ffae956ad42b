import { Recent } from './recent.js';

const MAX_STRIKES = 4;

/** Who has left yields unanswered. */
export class Strikes {
  private readonly counts = new Recent<number>();

  add(tenant: string): void {
    this.counts.set(tenant, Math.min((this.counts.get(tenant) ?? 0) + 1, MAX_STRIKES));
  }

  clear(tenant: string): void {
    this.counts.delete(tenant);
  }

  /** Each strike halves a period. It is not cut to nothing, as a very long kernel earns strikes too. */
  shorten(tenant: string, ms: number): number {
    return ms / 2 ** (this.counts.get(tenant) ?? 0);
  }
}
