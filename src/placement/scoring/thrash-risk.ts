import { CONTEXT_MEMORY } from '../../model/inventory.js';
import type { GpuLoad } from '../cache/gpu-load.js';
import type { Demand } from '../measured/blend.js';

/** Up to this many tenants every combination is weighed. Beyond it the cost would double with each one. */
const MAX_TENANTS_EXACT = 12;
const GRID_STEPS = 4096;

/** The tenants being enumerated. Filter may weigh tens of thousands of GPUs for one pod, so nothing is allocated. */
const workingSets = new Float64Array(MAX_TENANTS_EXACT);
const activities = new Float64Array(MAX_TENANTS_EXACT);

/** Over the combinations of the first `left` tenants, which total `bytes` and `activity`, given those decided. */
function visit(left: number, free: number, active: number, bytes: number, activity: number): number {
  if (free < 0) return active + activity;
  if (left === 0 || bytes <= free) return 0;
  const size = workingSets[left - 1] ?? 0;
  const chance = activities[left - 1] ?? 0;
  return (
    chance * visit(left - 1, free - size, active + 1, bytes - size, activity - chance) +
    (1 - chance) * visit(left - 1, free, active, bytes - size, activity - chance)
  );
}

/** Both methods give the mean number of tenants that are active at a moment when the active ones do not fit. */
function crowdedByEnumeration(demands: readonly Demand[], room: number): number {
  let count = 0;
  let allBytes = 0;
  let allActivity = 0;
  for (const { workingSet, activity } of demands) {
    allBytes += workingSets[count] = Math.min(workingSet, room);
    allActivity += activities[count++] = activity;
  }
  return visit(count, room, 0, allBytes, allActivity);
}

/** Working sets are rounded up to steps of the room, so the result errs only on the side of caution. */
function crowdedOnGrid(demands: readonly Demand[], room: number): number {
  // By steps in use: the chance of that use, and that chance times the mean number active.
  const chance = new Float64Array(GRID_STEPS + 1);
  const active = new Float64Array(GRID_STEPS + 1);
  chance[0] = 1;
  let allActivity = 0;
  for (const { workingSet, activity } of demands) {
    const steps = Math.ceil((Math.min(workingSet, room) / room) * GRID_STEPS);
    for (let used = GRID_STEPS; used >= 0; used--) {
      const chanceBefore = used < steps ? 0 : (chance[used - steps] ?? 0);
      const activeBefore = used < steps ? 0 : (active[used - steps] ?? 0);
      chance[used] = (1 - activity) * (chance[used] ?? 0) + activity * chanceBefore;
      active[used] = (1 - activity) * (active[used] ?? 0) + activity * (activeBefore + chanceBefore);
    }
    allActivity += activity;
  }
  return active.reduce((crowded, fitting) => crowded - fitting, allActivity);
}

/**
 * The chance that a tenant who wants the GPU finds that the working sets of those active do not fit. Tenants are
 * independent and weighted by activity. Contexts stay resident, and a tenant that is active alone always fits.
 */
export function thrashRisk(demands: readonly Demand[], capacity: number): number {
  if (demands.length < 2) return 0;
  const room = capacity - demands.length * CONTEXT_MEMORY;
  if (room <= 0) return 1;
  if (demands.reduce((sum, { workingSet }) => sum + workingSet, 0) <= room) return 0;

  const crowded = (demands.length <= MAX_TENANTS_EXACT ? crowdedByEnumeration : crowdedOnGrid)(demands, room);
  const risk = crowded / demands.reduce((sum, { activity }) => sum + activity, 0);
  // Without rounding, a risk of exactly 30% could fail a ceiling of 30%, and equal risks could differ.
  // It never rounds to 0, which is kept for tenants who all fit.
  return Math.max(1, Math.round(risk * 1e12)) / 1e12;
}

export const riskOf = ({ demands, sharedBytes }: GpuLoad): number => thrashRisk(demands, sharedBytes);

/** The largest working set that one more tenant can bring with no risk. */
export function risklessRoom(demands: readonly Demand[], capacity: number): number {
  if (demands.length === 0) return Infinity;
  return demands.reduce((room, { workingSet }) => room - workingSet, capacity - (demands.length + 1) * CONTEXT_MEMORY);
}
