import type { Tenant } from './tenant.js';

/** A holder that might give way to a waiter. */
export interface Candidate {
  tenant: Tenant;
  /** When its quantum is used. */
  from: number;
  /** Its demand on the waiter's GPUs. */
  size: number;
}

export interface Plan {
  victims: Tenant[];
  /** When they may be asked to yield. */
  due: number;
}

type Suffices = (victims: readonly Tenant[]) => boolean;

const tenantsOf = (candidates: readonly Candidate[]): Tenant[] => candidates.map(({ tenant }) => tenant);

/** A lone victim is the one that has run longest, so that holders of about the same size take turns to leave. */
function fewest(longestFirst: readonly Candidate[], suffices: Suffices): Tenant[] {
  const lone = longestFirst.find(({ tenant }) => suffices([tenant]));
  if (lone) return [lone.tenant];
  let victims = tenantsOf(longestFirst.toSorted((a, b) => a.size - b.size));
  for (const spared of victims) {
    const rest = victims.filter((tenant) => tenant !== spared);
    if (suffices(rest)) victims = rest;
  }
  return victims;
}

/** The earliest way to let a waiter in, with no needless victim. Nothing if all the candidates would not be enough. */
export function makeRoom(candidates: readonly Candidate[], suffices: Suffices, now: number): Plan | undefined {
  if (suffices([])) return { victims: [], due: now };
  if (!suffices(tenantsOf(candidates))) return undefined;
  const longestFirst = candidates.toSorted((a, b) => a.from - b.from);
  for (const due of new Set(longestFirst.map(({ from }) => Math.max(from, now)))) {
    const ready = longestFirst.filter(({ from }) => from <= due);
    if (suffices(tenantsOf(ready))) return { victims: fewest(ready, suffices), due };
  }
  return undefined;
}
