import { CONTEXT_MEMORY } from '../model/inventory.js';
import type { Claim, ClientId, Declared, TurnEnding, GpuUsage } from './events.js';
import { Experience } from './switch-statistics.js';
import type { Meter } from './progress-meter.js';

export interface Client {
  readonly id: ClientId;
  readonly tenant: Tenant;
  readonly declared: Declared;
  readonly usage: Map<string, GpuUsage>;
  /** It has asked for the lock and had no answer. */
  wanting: boolean;
  /** The number of its grant, until it releases that. */
  turn?: number;
  revokedTurn?: number;
  meter?: Meter;
  /** Its grant came at the start of its tenant's turn, and so it met the cost of the switch. */
  openedTurn?: boolean;
}

export interface Wait {
  readonly tenant: Tenant;
  readonly since: number;
  /** Nobody who asked later is served first any more. */
  overdue?: boolean;
}

export interface Terms {
  kind: 'burst' | 'long' | 'overdue';
  /** Of its quantum, before a burst interrupted it. */
  usedMs: number;
}

/** How a tenant's memory comes back at the start of a turn; `none` if nobody displaced it. */
export type Paging = 'none' | 'faults' | 'prefetch';

export interface Habit {
  /** A wait that starts before this goes on with a long job. */
  longUntil: number;
  /** When its earlier bursts are paid for. */
  paidAt: number;
  /** Of its quantum, if its last turn was interrupted. */
  usedMs?: number;
}

export interface Turn {
  readonly tenant: Tenant;
  readonly start: number;
  readonly terms: Terms;
  readonly paging: Paging;
  hadCompany?: boolean;
  /** Every GPU that it has covered. */
  readonly gpus: Set<string>;
  /** Waits with room set aside, which this turn went ahead of on the ground that it did not need that room. */
  readonly passed: ReadonlySet<Wait>;
  readonly footprintsAtStart: ReadonlyMap<string, Footprint>;
  yielding?: { since: number; why: TurnEnding };
}

/** What a tenant has on one GPU. */
export interface Footprint {
  managed: number;
  /** On the GPU whether or not the tenant runs. */
  resident: number;
  /** What it needs on top of that to run without thrashing. */
  demand: number;
  /** The memory of its claims, if it has any. */
  claimed?: number;
  /** The demand is an estimate from its behaviour. */
  learnt?: boolean;
}

export const bytesOf = (usage: GpuUsage | undefined): number => (usage ? usage.managed + usage.fixed : 0);

/** What processes other than `asker` have taken of a claim. */
export function bytesOnClaim(clients: Iterable<Client>, asker: Client, gpu: string, { id }: Claim): number {
  let bytes = 0;
  for (const client of clients) {
    const usage = client.usage.get(gpu);
    if (client !== asker && usage?.claim?.id === id) bytes += bytesOf(usage);
  }
  return bytes;
}

/** Each claim counts once. If any process on the GPU has no claim, the claims do not bound the tenant. */
function applyClaims(footprint: Footprint, clients: Iterable<Client>, gpu: string): void {
  const claims = new Map<string, Claim>();
  for (const client of clients) {
    const usage = client.usage.get(gpu);
    if (usage?.claim) claims.set(usage.claim.id, usage.claim);
    else if (usage) return;
  }
  const total = (key: 'memory' | 'workingSet'): number =>
    [...claims.values()].reduce((sum, claim) => sum + claim[key], 0);
  footprint.claimed = total('memory');
  footprint.demand = Math.min(footprint.demand, total('workingSet'));
}

function applyEstimate(footprint: Footprint, experience: Experience): void {
  const estimate = experience.workingSet(footprint.managed);
  if (estimate === undefined || footprint.demand < footprint.managed) return;
  footprint.demand = estimate;
  footprint.learnt = true;
}

export const largestDemand = ({ footprints }: Tenant): number =>
  Math.max(0, ...[...footprints.values()].map(({ demand }) => demand));

export function hasGrown({ tenant, footprintsAtStart }: Turn): boolean {
  return [...tenant.footprints].some(([gpu, { demand, resident }]) => {
    const before = footprintsAtStart.get(gpu);
    return !before || demand + resident > before.demand + before.resident;
  });
}

export class Tenant {
  readonly clients = new Set<Client>();
  footprints: ReadonlyMap<string, Footprint> = new Map();
  limit: number | undefined;
  weight = 1;
  hasRun = false;
  /** In all, for the turns that it has got. */
  waitedMs = 0;
  readonly experience = new Experience();

  constructor(
    readonly id: string,
    readonly habit: Habit = { longUntil: -Infinity, paidAt: -Infinity },
  ) {}

  /** Call after any change to its processes or their usage. Where they disagree, the cautious value counts. */
  measure(share: Declared | undefined, useEstimate: boolean): void {
    const declarations = share ? [share] : [...this.clients].map((client) => client.declared);
    const limit = Math.min(...declarations.map(({ memory }) => memory ?? Infinity));
    const workingSet = Math.max(...declarations.map((declared) => declared.workingSet ?? Infinity));
    const footprints = new Map<string, Footprint>();
    for (const client of this.clients) {
      for (const [gpu, { managed, fixed, contexts }] of client.usage) {
        const sum = footprints.get(gpu) ?? { managed: 0, resident: 0, demand: 0 };
        sum.managed += managed;
        sum.resident += fixed + contexts * CONTEXT_MEMORY;
        sum.demand = Math.min(sum.managed, workingSet);
        footprints.set(gpu, sum);
      }
    }
    for (const [gpu, footprint] of footprints) {
      applyClaims(footprint, this.clients, gpu);
      if (useEstimate && footprints.size === 1) applyEstimate(footprint, this.experience);
    }
    this.footprints = footprints;
    this.limit = limit === Infinity ? undefined : limit;
  }

  bytesOfOthers(client: Client, gpu: string): number {
    let bytes = 0;
    for (const other of this.clients) if (other !== client) bytes += bytesOf(other.usage.get(gpu));
    return bytes;
  }

  some(test: (client: Client) => boolean): boolean {
    return [...this.clients].some(test);
  }
}
