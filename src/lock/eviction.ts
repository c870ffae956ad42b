import type { Occupant } from './occupancy.js';
import type { Residency } from './residency.js';
import type { Turns } from './turns.js';

export interface EvictionPlan {
  start: (Occupant & { target: number })[];
  /** Room is on its way, so it is worth waiting. */
  underWay: boolean;
  /** When a process that refused may be asked again. */
  retryAt: number;
}

/**
 * Idle tenants go first, from the least recently run. Waiters follow from the back of the queue, and then the idle
 * processes of holders. A process that has refused is asked only when the others are not enough.
 */
function inEvictionOrder(occupants: readonly Occupant[], { held, waits }: Turns): Occupant[] {
  const keysOf = ({ client: { tenant, ranAt }, residency }: Occupant): number[] => {
    const wait = waits.get(tenant);
    return [Number(residency.obstacle !== undefined), held.has(tenant) ? 2 : wait ? 1 : 0, -(wait?.since ?? 0), ranAt];
  };
  return occupants
    .map((occupant) => ({ occupant, keys: keysOf(occupant) }))
    .sort((a, b) => a.keys.map((key, index) => key - (b.keys[index] ?? 0)).find(Boolean) ?? 0)
    .map(({ occupant }) => occupant);
}

/** Chooses what to evict from processes that have no grant, to free `bytes` or as much of that as they have. */
export function planEvictions(bytes: number, occupants: readonly Occupant[], turns: Turns, now: number): EvictionPlan {
  const plan: EvictionPlan = { start: [], underWay: false, retryAt: Infinity };
  const able = occupants.filter(({ residency }) => residency.resident > 0 && residency.obstacle !== 'unanswered');
  const leaving = ({ eviction, resident }: Residency): number =>
    eviction && !eviction.cancelled ? Math.max(resident - eviction.target, 0) : 0;
  let missing = able.reduce((rest, { residency }) => rest - leaving(residency), bytes);
  plan.underWay = bytes > 0 && missing < bytes;

  for (const occupant of inEvictionOrder(able, turns)) {
    if (missing <= 0) break;
    const { residency } = occupant;
    const share = Math.min(missing, residency.resident - leaving(residency));
    // A process has one eviction at a time, so one that is evicting gets its next share after it has answered.
    if (!residency.eviction) {
      if (residency.retryAt <= now) plan.start.push({ ...occupant, target: residency.resident - share });
      else plan.retryAt = Math.min(plan.retryAt, residency.retryAt);
      if (residency.retryAt > now && residency.obstacle) continue;
    }
    plan.underWay = true;
    missing -= share;
  }
  return plan;
}
