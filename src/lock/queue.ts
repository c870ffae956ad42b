import type { Discipline } from './discipline.js';
import { selectVictims, type VictimCandidate } from './preemption.js';
import { demandOn, type Capacity } from './capacity.js';
import { mustDrainFirst } from './siblings.js';
import { hasGrown } from './footprint.js';
import { cannotYield, expiryOf, type Paging, type Tenant, type Wait } from './tenant.js';
import type { Turns } from './turns.js';

/** What one scheduling cycle works on. */
export interface Cycle {
  turns: Turns;
  capacity: Capacity;
  now: number;
}

export interface QueueCycle extends Cycle {
  discipline: Discipline;
  quantumMs: number;
  pagingFor(tenant: Tenant): Paging;
}

const without = (tenants: readonly Tenant[], gone: readonly Tenant[]): Tenant[] =>
  tenants.filter((tenant) => !gone.includes(tenant));

function candidatesFor(wait: Wait, { turns, capacity, discipline, now }: QueueCycle): VictimCandidate[] {
  const gpus = capacity.gpusOf(wait.tenant);
  return turns
    .running()
    .filter(({ tenant }) => gpus.some((gpu) => tenant.footprints.has(gpu)))
    .map((turn) => {
      const { tenant, start, overtaken } = turn;
      const quantum = turns.penalty.shorten(tenant.id, discipline.lengthOf(turn, wait));
      const carriedMs = turn.idleSince === undefined ? 0 : (turn.carriedMs ?? 0);
      // Otherwise a stream of tenants that overtake while small and then grow would starve the waiter.
      const from = overtaken.has(wait) && hasGrown(turn) ? start : expiryOf(turn, quantum - carriedMs, now);
      return { tenant, from, size: demandOn(tenant, gpus) };
    });
}

function preempt(victim: Tenant, wait: Wait, { turns, discipline, now }: QueueCycle): void {
  const turn = turns.held.get(victim);
  victim.credit.usedMs = turn && discipline.carriedOver(turn, wait);
  turns.askToYield(victim, now, 'preempted');
}

/**
 * Grants the lock to each waiter that fits, and preempts holders for the others. Returns the next deadline.
 *
 * A later waiter that fits may overtake a blocked one (backfill). The blocked waiter is nominated once holders
 * yield for it or it has waited a quantum. From then on, only tenants that will also fit beside it may overtake it.
 */
export function serveQueue(cycle: QueueCycle): number {
  const { turns, capacity, discipline, quantumMs, now } = cycle;
  const { queue, until } = discipline.order([...turns.waits.values()]);
  const running = (): Tenant[] => turns.running().map(({ tenant }) => tenant);
  const nominated: Wait[] = [];
  /** The tenants that will hold the lock once the nominated waits are granted. */
  let futureHolders = running();
  let deadline = until;

  for (const wait of queue) {
    const { tenant } = wait;
    const fits = capacity.fits(tenant, [...turns.held.keys()]) && capacity.fits(tenant, futureHolders);
    if (fits && !mustDrainFirst(tenant, capacity)) {
      const terms = discipline.termsFor(wait);
      turns.begin(tenant, now, { terms, paging: cycle.pagingFor(tenant), overtaken: nominated });
      futureHolders.push(tenant);
      continue;
    }
    const currentHolders = running();
    const suffices = (victims: readonly Tenant[]): boolean =>
      capacity.fits(tenant, without(futureHolders, victims)) && capacity.fits(tenant, without(currentHolders, victims));
    const plan = selectVictims(candidatesFor(wait, cycle), suffices, now);
    if (!plan) continue;

    if (plan.due > now) deadline = Math.min(deadline, plan.due);
    else for (const victim of plan.victims) preempt(victim, wait, cycle);
    if (plan.due <= now || now - wait.since >= quantumMs) {
      nominated.push(wait);
      futureHolders = [...without(futureHolders, plan.victims), tenant];
    }
  }
  return turns.waits.size > 0 ? deadline : Infinity;
}

/** Preempts holders until the rest fit: first the one that just grew, then the largest. */
export function preemptOverflow({ turns, capacity, now }: Cycle, grower: Tenant | undefined): void {
  const size = (tenant: Tenant): number => (tenant === grower ? Infinity : demandOn(tenant, capacity.gpusOf(tenant)));
  let holders = turns
    .running()
    .map(({ tenant }) => tenant)
    .sort((a, b) => size(b) - size(a));
  const committed = [...turns.held.keys()].filter((tenant) => tenant.some(cannotYield));
  for (const tenant of holders) {
    if (capacity.fits(tenant, committed.length > 0 ? [...new Set([...holders, ...committed])] : holders)) continue;
    turns.askToYield(tenant, now, tenant === grower ? 'outgrew' : 'crowded');
    holders = without(holders, [tenant]);
  }
}
