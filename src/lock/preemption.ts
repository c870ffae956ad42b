import type { Tenant } from './tenant.js';

/** A holder that could be preempted for a waiter. */
export interface VictimCandidate {
  tenant: Tenant;
  /** When its quantum expires. */
  from: number;
  /** Its demand on the waiter's GPUs. */
  size: number;
}

export interface Preemption {
  victims: Tenant[];
  /** When the victims may be asked to yield. */
  due: number;
}

type Suffices = (victims: readonly Tenant[]) => boolean;

const tenantsOf = (candidates: readonly VictimCandidate[]): Tenant[] => candidates.map(({ tenant }) => tenant);

/** If one victim is enough, picks the longest-running, so that holders of similar size are preempted in rotation. */
function fewest(longestFirst: readonly VictimCandidate[], suffices: Suffices): Tenant[] {
  const lone = longestFirst.find(({ tenant }) => suffices([tenant]));
  if (lone) return [lone.tenant];
  let victims = tenantsOf(longestFirst.toSorted((a, b) => a.size - b.size));
  for (const spared of victims) {
    const rest = victims.filter((tenant) => tenant !== spared);
    if (suffices(rest)) victims = rest;
  }
  return victims;
}

/** The earliest preemption that lets a waiter in, with no needless victim. Undefined if all candidates are too few. */
export function selectVictims(
  candidates: readonly VictimCandidate[],
  suffices: Suffices,
  now: number,
): Preemption | undefined {
  if (suffices([])) return { victims: [], due: now };
  if (!suffices(tenantsOf(candidates))) return undefined;
  const longestFirst = candidates.toSorted((a, b) => a.from - b.from);
  for (const due of new Set(longestFirst.map(({ from }) => Math.max(from, now)))) {
    const ready = longestFirst.filter(({ from }) => from <= due);
    if (suffices(tenantsOf(ready))) return { victims: fewest(ready, suffices), due };
  }
  return undefined;
}
