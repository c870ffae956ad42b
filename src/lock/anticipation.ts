// An idle holder keeps its turn while its next work is likely to come sooner than a switch would pay off.
import { GiB } from '../model/size.js';
import { demandOn } from './capacity.js';
import { managedDemandOf } from './footprint.js';
import type { Cycle } from './queue.js';
import type { LockSettings } from './settings.js';
import type { Tenant } from './tenant.js';

/** On the slow side, because a hold that is too short costs a switch at every step, and one too long costs only a gap. */
const SWITCH_BYTES_PER_MS = (3 * GiB) / 1000;
const SHORT_TURN_MARGIN = 2;

/** The bytes that the holder would have to bring back after the waiter's turn. */
function bytesLostTo(waiter: Tenant, holder: Tenant, { turns, capacity }: Cycle, prefetch: boolean): number {
  const tenants = [...new Set([waiter, ...turns.held.keys()])];
  const lost = capacity.gpusOf(waiter).map((gpu) => {
    const missing = tenants.reduce((sum, tenant) => sum + demandOn(tenant, [gpu]), -capacity.freeOn(gpu));
    if (missing <= 0) return 0;
    // A tenant that comes back by faults evicts its own remaining pages before it reaches them.
    const managed = managedDemandOf(holder, gpu);
    const faults = !prefetch || managed !== holder.footprints.get(gpu)?.managed;
    return Math.min(Math.max(missing, faults ? managed : 0), demandOn(holder, [gpu]));
  });
  return Math.max(0, ...lost);
}

/** What it would cost to hand the holder's room to a waiter. Zero if no waiter needs that room, or no memory would move. */
function switchCostOf(holder: Tenant, cycle: Cycle, prefetch: boolean): number {
  const { turns, capacity } = cycle;
  const holders = [...turns.held.keys()];
  const others = holders.filter((tenant) => tenant !== holder);
  const keepsOut = (waiter: Tenant): boolean =>
    !capacity.fits(waiter, [holder]) || (!capacity.fits(waiter, holders) && capacity.fits(waiter, others));
  const waiters = [...turns.waits.keys()].filter(keepsOut);
  const bytes = Math.max(0, ...waiters.map((waiter) => bytesLostTo(waiter, holder, cycle, prefetch)));
  if (bytes === 0) return 0;
  // A switch is part of a short turn, so it cannot take much longer than those do.
  const estimate = Math.min(bytes / SWITCH_BYTES_PER_MS, SHORT_TURN_MARGIN * (holder.shortTurns.typicalMs ?? Infinity));
  return Math.max(estimate, holder.switchStats.switchMs ?? 0);
}

/** Ends the turns of the idle holders that are not worth waiting for. Returns the next deadline. */
export function endIdleTurns(cycle: Cycle, { anticipate = true, prefetch }: LockSettings): number {
  let deadline = Infinity;
  for (const turn of cycle.turns.running()) {
    const { tenant, idleSince } = turn;
    if (idleSince === undefined) continue;
    const until = idleSince + (anticipate ? tenant.gaps.bestHold(switchCostOf(tenant, cycle, prefetch)) : 0);
    if (until > cycle.now) deadline = Math.min(deadline, until);
    else cycle.turns.endIdle(turn, cycle.now);
  }
  return deadline;
}
