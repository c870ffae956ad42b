import { GiB } from '../model/size.js';
import type { Discipline } from './discipline.js';
import type { EndedTurn } from './events.js';
import type { Quanta } from './quantum.js';
import { largestDemand, type Tenant, type Terms, type Turn, type Wait } from './tenant.js';

// As parts of the quantum in the settings.
const BURST_LENGTH = 1 / 3;
const SHELTER = 1 / 10;
const SAVINGS = 2;

/** The most of its time that one tenant can spend ahead of the queue. */
const BURST_SHARE = 1 / 4;
/** Stands in for the cost of a switch, which a burst is too short to show. */
const PAGING_BYTES_A_MS = (4 * GiB) / 1000;

function longestBurst(tenant: Tenant, quantumMs: number): number {
  return BURST_LENGTH * quantumMs + (tenant.experience.switchMs ?? largestDemand(tenant) / PAGING_BYTES_A_MS);
}

/** The feedback: a long turn sends a tenant down, until it has stayed away for a quantum or had a short turn. */
export function learnHabit(tenant: Tenant, { start, end, why }: EndedTurn, quantumMs: number): void {
  const { habit } = tenant;
  const long = why === 'preempted' || why === 'revoked' || end - start > longestBurst(tenant, quantumMs);
  habit.longUntil = long ? end + quantumMs : -Infinity;
  if (long) return;
  const paidAt = Math.max(habit.paidAt, start - SAVINGS * quantumMs) + (end - start) / BURST_SHARE;
  habit.paidAt = Math.min(paidAt, end + SAVINGS * quantumMs);
}

/** Overdue waits go first, then bursts, then turns that a burst interrupted, then the rest. */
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
      // For good, though its rivals and their quantum may change.
      wait.overdue ||= overdueAt <= this.now;
      for (const time of [overdueAt, this.burstFrom(wait)]) if (time > this.now) until = Math.min(until, time);
      return { wait, rank: [wait.overdue, this.isBurst(wait), this.usedBy(wait) > 0, true].indexOf(true) };
    });
    return { queue: ranked.sort((a, b) => a.rank - b.rank).map(({ wait }) => wait), until };
  }

  lengthOf({ tenant, terms }: Turn, wait: Wait): number {
    const quantum = this.quanta.of(tenant);
    if (terms.kind === 'overdue') return quantum;
    if (terms.kind === 'burst') return Math.min(quantum, longestBurst(tenant, this.quantumMs));
    // Long enough to get some work done after paging in.
    const shelter = Math.max(SHELTER * this.quantumMs, 2 * (tenant.experience.switchMs ?? 0));
    const length = this.isBurst(wait)
      ? shelter * Math.max(tenant.weight / wait.tenant.weight, 1)
      : Math.max(quantum - terms.usedMs, shelter);
    return Math.min(quantum, length);
  }

  termsFor(wait: Wait): Terms {
    if (this.isBurst(wait)) return { kind: 'burst', usedMs: 0 };
    return wait.overdue ? { kind: 'overdue', usedMs: 0 } : { kind: 'long', usedMs: this.usedBy(wait) };
  }

  carriedOver({ tenant, terms, start }: Turn, wait: Wait): number | undefined {
    const usedMs = terms.usedMs + this.now - start;
    return terms.kind === 'long' && this.isBurst(wait) && usedMs < this.quanta.of(tenant) ? usedMs : undefined;
  }

  private burstFrom({ tenant, since }: Wait): number {
    return this.held.has(tenant) || since < tenant.habit.longUntil ? Infinity : tenant.habit.paidAt;
  }

  private isBurst(wait: Wait): boolean {
    return this.burstFrom(wait) <= this.now;
  }

  private usedBy({ tenant, since }: Wait): number {
    return since < tenant.habit.longUntil ? (tenant.habit.usedMs ?? 0) : 0;
  }
}
