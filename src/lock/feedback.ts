import { GiB } from '../model/size.js';
import type { Discipline } from './discipline.js';
import type { EndedTurn } from './events.js';
import type { Quanta } from './quantum.js';
import { largestDemand } from './footprint.js';
import type { Tenant, TurnTerms, Turn, Wait } from './tenant.js';

// These three are multiples of the configured quantum.
const BURST_LENGTH = 1 / 3;
const MIN_RUN_TIME = 1 / 10;
const MAX_SAVED_CREDIT = 2;

/** The largest share of its time that a tenant can spend in bursts, ahead of the queue. */
const MAX_BURST_SHARE = 1 / 4;
/** Estimates the cost of a switch, which a burst is too short to measure. */
const PAGING_BYTES_PER_MS = (4 * GiB) / 1000;

function longestBurst(tenant: Tenant, quantumMs: number): number {
  return BURST_LENGTH * quantumMs + (tenant.switchStats.switchMs ?? largestDemand(tenant) / PAGING_BYTES_PER_MS);
}

/** A long turn demotes a tenant until it has been idle for a quantum or had a short turn. A burst spends credit. */
export function updateBurstCredit(tenant: Tenant, { start, end, why }: EndedTurn, quantumMs: number): void {
  const { credit } = tenant;
  const long = why === 'preempted' || why === 'revoked' || end - start > longestBurst(tenant, quantumMs);
  credit.longUntil = long ? end + quantumMs : -Infinity;
  if (long) return;
  const refilledAt =
    Math.max(credit.refilledAt, start - MAX_SAVED_CREDIT * quantumMs) + (end - start) / MAX_BURST_SHARE;
  credit.refilledAt = Math.min(refilledAt, end + MAX_SAVED_CREDIT * quantumMs);
}

/** A multilevel feedback queue: overdue waits go first, then bursts, then turns that a burst interrupted, then the rest. */
export class FeedbackQueue implements Discipline {
  constructor(
    private readonly quanta: Quanta,
    private readonly held: ReadonlyMap<Tenant, Turn>,
    private readonly quantumMs: number,
    private readonly now: number,
  ) {}

  order(waits: readonly Wait[]): { queue: readonly Wait[]; until: number } {
    let until = Infinity;
    const ranked = waits.map((wait) => {
      const overdueAt = wait.since + this.quantumMs + this.quanta.rivalsOf(wait.tenant) * this.quanta.full(wait.tenant);
      // A wait stays overdue even if its rivals or their quantum change.
      wait.overdue ||= overdueAt <= this.now;
      for (const time of [overdueAt, this.burstFrom(wait)]) if (time > this.now) until = Math.min(until, time);
      return { wait, rank: [wait.overdue, this.isBurst(wait), this.usedBy(wait) > 0, true].indexOf(true) };
    });
    return { queue: ranked.sort((a, b) => a.rank - b.rank).map(({ wait }) => wait), until };
  }

  lengthOf({ tenant, terms }: Turn, wait: Wait): number {
    // A tenant that pauses beside one that never does may be answering requests, which a grown quantum would hold up.
    const isMixed = tenant.hasRun && wait.tenant.hasRun && tenant.pauses !== wait.tenant.pauses;
    const quantum = Math.min(this.quanta.of(tenant), isMixed ? this.quantumMs : Infinity);
    if (terms.kind === 'overdue') return quantum;
    if (terms.kind === 'burst') return Math.min(quantum, longestBurst(tenant, this.quantumMs));
    // The minimum run time lets a holder get some work done after paging in.
    const minRunMs = Math.max(MIN_RUN_TIME * this.quantumMs, 2 * (tenant.switchStats.switchMs ?? 0));
    const length = this.isBurst(wait)
      ? minRunMs * Math.max(tenant.weight / wait.tenant.weight, 1)
      : Math.max(quantum - terms.usedMs, minRunMs);
    return Math.min(quantum, length);
  }

  termsFor(wait: Wait): TurnTerms {
    if (this.isBurst(wait)) return { kind: 'burst', usedMs: 0 };
    return wait.overdue ? { kind: 'overdue', usedMs: 0 } : { kind: 'long', usedMs: this.usedBy(wait) };
  }

  carriedOver({ tenant, terms, start, clock }: Turn, wait: Wait): number | undefined {
    const usedMs = terms.usedMs + this.now - start - clock.stoppedFor(this.now);
    return terms.kind === 'long' && this.isBurst(wait) && usedMs < this.quanta.of(tenant) ? usedMs : undefined;
  }

  private burstFrom({ tenant, since }: Wait): number {
    return this.held.has(tenant) || since < tenant.credit.longUntil ? Infinity : tenant.credit.refilledAt;
  }

  private isBurst(wait: Wait): boolean {
    return this.burstFrom(wait) <= this.now;
  }

  private usedBy({ tenant, since }: Wait): number {
    return since < tenant.credit.longUntil ? (tenant.credit.usedMs ?? 0) : 0;
  }
}
