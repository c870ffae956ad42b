import { LRUCache } from 'lru-cache';
import { MAX_REMEMBERED_TENANTS } from './tenant.js';

const MAX_HALVINGS = 4;

/** Counts the yields that each tenant left unanswered. The count is kept by id, so reconnecting does not clear it. */
export class RevocationPenalty {
  private readonly counts = new LRUCache<string, number>({ max: MAX_REMEMBERED_TENANTS });

  add(tenant: string): void {
    this.counts.set(tenant, Math.min((this.counts.peek(tenant) ?? 0) + 1, MAX_HALVINGS));
  }

  clear(tenant: string): void {
    this.counts.delete(tenant);
  }

  /** Each revocation halves a period. The halving is capped, since a very long kernel causes revocations too. */
  shorten(tenant: string, ms: number): number {
    return ms / 2 ** (this.counts.peek(tenant) ?? 0);
  }
}
