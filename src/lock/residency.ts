import { GiB, MiB } from '../model/size.js';
import type { EvictionRefusal, Obstacle } from './events.js';

/** Far slower than any bus. It bounds the time for which a process that says it is copying can hold up others. */
const SLOWEST_COPY_BYTES_PER_MS = (512 * MiB) / 1000;
const FIRST_RETRY_MS = { busy: 100, headroom: 1000, failed: 1000 };
const LAST_RETRY_MS = 16_000;
const FIRST_MARGIN = 256 * MiB;
/** This much of a margin outlasts a turn, since a display server or a context that is larger than assumed stays. */
const MAX_LASTING_MARGIN = 2 * GiB;

export const longestCopyMs = (bytes: number): number => Math.ceil(bytes / SLOWEST_COPY_BYTES_PER_MS);

/** An `evict` that has no answer yet. */
interface Eviction {
  id: number;
  /** The bytes that may stay on the GPU. */
  target: number;
  /** When the slowest copy would be done. */
  dueAt: number;
  heardAt: number;
  /** A grant has followed it. */
  cancelled?: boolean;
}

/** Where one process's mapped memory on one GPU is, and whether it can be moved. */
export class Residency {
  mapped = 0;
  /** What the process says is not on the GPU. */
  evicted = 0;
  /** The room that the driver's refusals have shown it to need beyond its size, for memory that the lock cannot see. */
  margin = 0;
  /** The bytes that seemed to be free at its last grant, with all its memory back. Negative if room was lacking. */
  spareAtGrant = -1;
  eviction: Eviction | undefined;
  obstacle: Obstacle | undefined;
  /** The bytes whose room others may have. A grant takes the room back before the memory returns. */
  private vacated = 0;
  /** The part of `evicted` that is reserved and not yet allocated. */
  private unallocated = 0;
  private refusal: { why: EvictionRefusal; since: number; retryAt: number } | undefined;

  get resident(): number {
    return this.mapped - this.vacated;
  }

  /** The bytes that count as unswappable. */
  get stuck(): number {
    return this.obstacle ? this.resident : 0;
  }

  /** The room that it needs to run, beyond what counts as unswappable. */
  get demand(): number {
    return this.mapped - this.stuck + this.margin;
  }

  get retryAt(): number {
    return this.refusal?.retryAt ?? -Infinity;
  }

  /** Takes the process's totals, and returns the bytes that it has copied since its last ones. */
  update(mapped: number, evicted: number, granted: boolean, now: number): { evicted: number; restored: number } {
    const freed = Math.max(this.mapped - mapped, 0);
    const returned = Math.min(this.evicted - evicted - freed, this.evicted - this.unallocated);
    const copied = {
      evicted: this.eviction ? Math.max(evicted - this.evicted, 0) : 0,
      restored: Math.max(returned, 0),
    };
    this.mapped = mapped;
    this.evicted = evicted;
    this.vacated = granted ? Math.min(this.vacated, evicted) : evicted;
    this.unallocated = Math.min(this.unallocated, evicted);
    if (this.eviction) this.eviction.heardAt = now;
    if (mapped === 0) this.refusal = undefined;
    if (mapped === 0 && !granted) this.margin = 0;
    return copied;
  }

  /** Counts reserved bytes as evicted, since the process will allocate them only in a turn. */
  postpone(bytes: number): void {
    this.evicted = Math.min(this.evicted + bytes, this.mapped);
    this.vacated = Math.min(this.vacated + bytes, this.mapped);
    this.unallocated = Math.min(this.unallocated + bytes, this.evicted);
  }

  onGrant(): void {
    this.vacated = 0;
    if (this.eviction) this.eviction.cancelled = true;
    if (this.refusal?.why === 'busy') this.refusal = undefined;
    // A restore frees host RAM, so an eviction may get further next time.
    else if (this.refusal && this.evicted > 0) this.refusal.retryAt = -Infinity;
  }

  /** The driver refused memory although `spare` bytes seemed to be left, so more than that is unseen. */
  widenMargin(spare: number): void {
    this.margin += spare + Math.min(Math.max(this.margin, FIRST_MARGIN), MAX_LASTING_MARGIN);
  }

  /** Memory that is still evicted at a release that nobody asked for did not fit. */
  onRelease(asked: boolean): void {
    if (this.mapped === 0) this.margin = 0;
    else if (this.evicted === 0) this.margin = Math.min(this.margin, MAX_LASTING_MARGIN);
    else if (!asked && this.spareAtGrant >= 0) this.widenMargin(this.spareAtGrant);
    this.spareAtGrant = -1;
  }

  startEviction(id: number, target: number, now: number): void {
    this.eviction = { id, target, dueAt: now + longestCopyMs(this.resident - target), heardAt: now };
  }

  /** Returns the outcome, or undefined if no such eviction is under way. */
  finishEviction(
    id: number,
    refused: EvictionRefusal | undefined,
    now: number,
  ): EvictionRefusal | 'done' | 'cancelled' | undefined {
    const { eviction } = this;
    if (eviction?.id !== id) return undefined;
    this.eviction = undefined;
    if (eviction.cancelled) return 'cancelled';
    // Memory that is reserved and not yet created cannot be evicted, so a process can miss the target unawares.
    const why = refused ?? (this.resident > eviction.target ? 'busy' : undefined);
    const since = this.refusal?.since ?? now;
    // Waiting for as long as the refusals have lasted doubles the wait each time.
    this.refusal = why && {
      why,
      since,
      retryAt: now + Math.min(Math.max(now - since, FIRST_RETRY_MS[why]), LAST_RETRY_MS),
    };
    return why ?? 'done';
  }

  /** Updates `obstacle`, and returns when time alone will next change it. */
  review(now: number, graceMs: number): number {
    const { eviction, refusal } = this;
    const silentAt = eviction ? Math.min(eviction.heardAt, eviction.dueAt) + graceMs : Infinity;
    // A busy process is usually about to drain, so it has the grace period too.
    const refusedAt = refusal ? refusal.since + (refusal.why === 'busy' ? graceMs : 0) : Infinity;
    this.obstacle = silentAt <= now ? 'unanswered' : refusedAt <= now ? refusal?.why : undefined;
    return Math.min(...[silentAt, refusedAt].filter((time) => time > now));
  }
}
