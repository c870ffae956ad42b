import { CONTEXT_MEMORY } from '../model/inventory.js';
import type { Claim, ClientId, Declared, Obstacle, TurnEnding, GpuUsage } from './events.js';
import type { Residency } from './residency.js';
import { SwitchStatistics } from './switch-statistics.js';
import type { ProgressMeter } from './progress-meter.js';
import type { TurnClock } from './turn-clock.js';

/** Bounds the state that outlives a connection. Reads use `peek`, so the entry written longest ago is evicted first. */
export const MAX_REMEMBERED_TENANTS = 1024;

/** One connected process. */
export interface Client {
  readonly id: ClientId;
  readonly tenant: Tenant;
  readonly declared: Declared;
  readonly usage: Map<string, GpuUsage>;
  /** It has agreed to evict its mapped memory. */
  readonly evicts: boolean;
  readonly residency: Map<string, Residency>;
  /** The process has asked for the lock and has not been granted it yet. */
  waiting: boolean;
  /** When it last began to wait, and its place among all requests. */
  askedAt: number;
  askedAs: number;
  /** When its last grant ended, or else when it connected. */
  ranAt: number;
  /** When it got its grant, until it reports that its evicted memory is back. */
  restoringSince?: number;
  /** The number of its current grant. Absent once the process has released it. */
  turn?: number;
  revokedTurn?: number;
  meter?: ProgressMeter;
  /** The grant came at the start of the tenant's turn, so this process paid the cost of the switch. */
  openedTurn?: boolean;
}

export interface Wait {
  readonly tenant: Tenant;
  readonly since: number;
  /** An overdue wait ranks ahead of every wait that began later. */
  overdue?: boolean;
}

export interface TurnTerms {
  kind: 'burst' | 'long' | 'overdue';
  /** The part of the quantum that the tenant used before a burst interrupted it. */
  usedMs: number;
}

/** How a tenant's memory is paged in at the start of a turn; `none` if its pages were not evicted. */
export type Paging = 'none' | 'faults' | 'prefetch';

/** Decides whether the feedback queue treats a tenant's next wait as a burst. */
export interface BurstCredit {
  /** A wait that starts before this time continues a long job, and is not a burst. */
  longUntil: number;
  /** When the tenant has earned back the credit for its earlier bursts, and may burst again. */
  refilledAt: number;
  /** The part of the quantum that its last turn used, if a burst interrupted that turn. */
  usedMs?: number;
}

export interface Turn {
  readonly tenant: Tenant;
  /** When its first grant was sent, or until then, when the tenant left the queue. */
  start: number;
  /** Its first grant has been sent. Until then, room is being made for it. */
  opened: boolean;
  /** The wait that it ended. */
  readonly wait: Wait | undefined;
  readonly clock: TurnClock;
  readonly terms: TurnTerms;
  readonly paging: Paging;
  hadCoHolders?: boolean;
  /** Every GPU that the tenant has used during this turn. */
  readonly gpus: Set<string>;
  /** The nominated waits that this turn overtook, because it fitted beside them when it began. */
  readonly overtaken: ReadonlySet<Wait>;
  readonly footprintsAtStart: ReadonlyMap<string, Footprint>;
  /** `stoppedMs` is how long its clock had stood still by then. */
  yielding?: { since: number; stoppedMs: number; why: TurnEnding };
}

/** When the turn will have run for `ms`. For a turn that has not opened, that is the earliest that it can be. */
export const expiryOf = ({ opened, start, clock }: Turn, ms: number, now: number): number =>
  (opened ? start + clock.delayMs : now) + ms;

/** What a tenant has on one GPU. */
export interface Footprint {
  managed: number;
  fixed: number;
  /** The most fixed memory that one of its processes keeps alive, counting what it imported. */
  referenced: number;
  mapped: number;
  /** The part of `mapped` that is not on the GPU. */
  evicted: number;
  /** The part of `mapped` whose eviction was refused or not answered, and why. */
  stuck: number;
  obstacle?: Obstacle;
  /** Fixed memory, stuck memory and contexts, which stay on the GPU whether or not the tenant runs. */
  unswappable: number;
  /** The other memory that must be on the GPU for the tenant to run without thrashing. */
  demand: number;
  /** The part of the demand that is for mapped memory, which no working set reduces. */
  mappedDemand: number;
  /** The memory of its claims, if it has any. */
  claimed?: number;
  /** The demand is a learnt estimate of the working set. */
  learnt?: boolean;
}

const NO_FOOTPRINT = {
  managed: 0,
  fixed: 0,
  referenced: 0,
  mapped: 0,
  evicted: 0,
  stuck: 0,
  unswappable: 0,
  demand: 0,
  mappedDemand: 0,
};

export const bytesOf = (usage: GpuUsage | undefined): number =>
  usage ? usage.managed + usage.fixed + (usage.mapped ?? 0) : 0;

export const unswappableOf = (usage: GpuUsage | undefined): number =>
  usage ? usage.fixed + usage.contexts * CONTEXT_MEMORY : 0;

/** The mapped memory of a process that has not agreed to evict it counts as fixed. */
export const usageOf = ({ evicts }: Client, usage: GpuUsage): GpuUsage =>
  evicts || !usage.mapped ? usage : { ...usage, fixed: usage.fixed + usage.mapped, mapped: 0, evicted: 0 };

export function managedDemandOf({ footprints }: Tenant, gpu: string): number {
  const { demand, mappedDemand } = footprints.get(gpu) ?? NO_FOOTPRINT;
  return demand - mappedDemand;
}

export const hasEvicted = ({ residency }: Client): boolean =>
  [...residency.values()].some(({ evicted }) => evicted > 0);

export const isRestoring = ({ turn, restoringSince }: Client): boolean =>
  turn !== undefined && restoringSince !== undefined;

/** The bytes of a claim that processes other than `asker` have allocated. */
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

function applyEstimate(footprint: Footprint, switchStats: SwitchStatistics): void {
  const estimate = switchStats.workingSet(footprint.managed);
  if (estimate === undefined || footprint.demand < footprint.managed) return;
  footprint.demand = estimate;
  footprint.learnt = true;
}

function addMapped(footprint: Footprint, residency: Residency | undefined): void {
  if (!residency) return;
  const { mapped, evicted, stuck, obstacle, demand } = residency;
  footprint.mapped += mapped;
  footprint.evicted += evicted;
  footprint.stuck += stuck;
  footprint.unswappable += stuck;
  footprint.demand += demand;
  footprint.mappedDemand += demand;
  if (stuck > 0) footprint.obstacle = obstacle;
}

export const largestDemand = ({ footprints }: Tenant): number =>
  Math.max(0, ...[...footprints.values()].map(({ demand }) => demand));

export function hasGrown({ tenant, footprintsAtStart }: Turn): boolean {
  return [...tenant.footprints].some(([gpu, { demand, unswappable }]) => {
    const before = footprintsAtStart.get(gpu);
    return !before || demand + unswappable > before.demand + before.unswappable;
  });
}

/** The unit that holds the lock: a pod, or a process outside any pod. */
export class Tenant {
  readonly clients = new Set<Client>();
  footprints: ReadonlyMap<string, Footprint> = new Map();
  limit: number | undefined;
  weight = 1;
  hasRun = false;
  /** The sum of the waits that ended in a turn. */
  waitedMs = 0;
  readonly switchStats = new SwitchStatistics();

  constructor(
    readonly id: string,
    readonly credit: BurstCredit = { longUntil: -Infinity, refilledAt: -Infinity },
  ) {}

  /** Call after any change to the processes or their usage. The smallest limit and the largest working set count. */
  updateFootprints(share: Declared | undefined, useEstimate: boolean): void {
    const declarations = share ? [share] : [...this.clients].map((client) => client.declared);
    const limit = Math.min(...declarations.map(({ memory }) => memory ?? Infinity));
    const workingSet = Math.max(...declarations.map((declared) => declared.workingSet ?? Infinity));
    const footprints = new Map<string, Footprint>();
    for (const client of this.clients) {
      for (const [gpu, usage] of client.usage) {
        const sum = footprints.get(gpu) ?? { ...NO_FOOTPRINT };
        sum.managed += usage.managed;
        sum.fixed += usage.fixed;
        sum.referenced = Math.max(sum.referenced, usage.fixed + (usage.imported ?? 0));
        sum.unswappable += unswappableOf(usage);
        sum.demand = Math.min(sum.managed, workingSet);
        footprints.set(gpu, sum);
      }
    }
    for (const [gpu, footprint] of footprints) {
      applyClaims(footprint, this.clients, gpu);
      if (useEstimate && footprints.size === 1) applyEstimate(footprint, this.switchStats);
      for (const { residency } of this.clients) addMapped(footprint, residency.get(gpu));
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
