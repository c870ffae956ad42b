import type { Discipline } from './discipline.js';
import { makeRoom, type Candidate } from './preemption.js';
import { demandOn, type Room } from './capacity.js';
import { hasGrown, type Paging, type Tenant, type Wait } from './tenant.js';
import type { Turns } from './turns.js';

export interface Pass {
  turns: Turns;
  room: Room;
  now: number;
}

export interface Service extends Pass {
  discipline: Discipline;
  quantumMs: number;
  pagingFor(tenant: Tenant): Paging;
}

const without = (tenants: readonly Tenant[], gone: readonly Tenant[]): Tenant[] =>
  tenants.filter((tenant) => !gone.includes(tenant));

function candidatesFor(wait: Wait, { turns, room, discipline }: Service): Candidate[] {
  const gpus = room.gpusOf(wait.tenant);
  return turns
    .running()
    .filter(({ tenant }) => gpus.some((gpu) => tenant.footprints.has(gpu)))
    .map((turn) => {
      const { tenant, start, passed } = turn;
      // Otherwise a stream of tenants that enter small and then grow would keep the waiter out for ever.
      const quantum =
        passed.has(wait) && hasGrown(turn) ? 0 : turns.strikes.shorten(tenant.id, discipline.lengthOf(turn, wait));
      return { tenant, from: start + quantum, size: demandOn(tenant, gpus) };
    });
}

function preempt(victim: Tenant, wait: Wait, { turns, discipline, now }: Service): void {
  const turn = turns.held.get(victim);
  victim.habit.usedMs = turn && discipline.carriedOver(turn, wait);
  turns.askToYield(victim, now, 'preempted');
}

/**
 * Lets in whoever can run, and asks holders to yield for those who cannot. Returns when to look again.
 *
 * A waiter has room set aside once holders are leaving for it, or once it has waited a quantum. Until then anybody
 * who fits may go ahead of it; from then on, only those who will fit beside it too.
 */
export function serveQueue(pass: Service): number {
  const { turns, room, discipline, quantumMs, now } = pass;
  const { queue, until } = discipline.order([...turns.waits.values()]);
  const running = (): Tenant[] => turns.running().map(({ tenant }) => tenant);
  const setAside: Wait[] = [];
  /** Who will hold once those waits are served. */
  let future = running();
  let deadline = until;

  for (const wait of queue) {
    const { tenant } = wait;
    if (room.admits(tenant, [...turns.held.keys()]) && room.admits(tenant, future)) {
      turns.begin(tenant, now, { terms: discipline.termsFor(wait), paging: pass.pagingFor(tenant), passed: setAside });
      future.push(tenant);
      continue;
    }
    const present = running();
    const suffices = (victims: readonly Tenant[]): boolean =>
      room.admits(tenant, without(future, victims)) && room.admits(tenant, without(present, victims));
    const plan = makeRoom(candidatesFor(wait, pass), suffices, now);
    if (!plan) continue;

    if (plan.due > now) deadline = Math.min(deadline, plan.due);
    else for (const victim of plan.victims) preempt(victim, wait, pass);
    if (plan.due <= now || now - wait.since >= quantumMs) {
      setAside.push(wait);
      future = [...without(future, plan.victims), tenant];
    }
  }
  return turns.waits.size > 0 ? deadline : Infinity;
}

/** Fixes a set of holders that no longer fits: the one that grew leaves first, then the largest. */
export function thinOut({ turns, room, now }: Pass, grower: Tenant | undefined): void {
  const size = (tenant: Tenant): number => (tenant === grower ? Infinity : demandOn(tenant, room.gpusOf(tenant)));
  let holders = turns
    .running()
    .map(({ tenant }) => tenant)
    .sort((a, b) => size(b) - size(a));
  for (const tenant of holders) {
    if (room.admits(tenant, holders)) continue;
    turns.askToYield(tenant, now, tenant === grower ? 'outgrew' : 'crowded');
    holders = without(holders, [tenant]);
  }
}
