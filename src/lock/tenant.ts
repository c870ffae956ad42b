import type { ClientId, Declared, TurnEnding, GpuUsage } from './events.js';
import { bytesOf, footprintsOf, type Footprint } from './footprint.js';
import { Gaps } from './gaps.js';
import type { Residency } from './residency.js';
import { ShortTurns } from './short-turns.js';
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
  /** The grant during which it last asked for room that it cannot wait a turn for. */
  committedIn?: number;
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
  /** When its last process released. The turn goes on if one of them asks again before it is ended. */
  idleSince?: number;
  hasRested?: boolean;
  /** How long the tenant had had the GPU before this turn, with nobody waiting. That counts against it while it is idle. */
  carriedMs?: number;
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

export const hasEvicted = ({ residency }: Client): boolean =>
  [...residency.values()].some(({ evicted }) => evicted > 0);

export const isRestoring = ({ turn, restoringSince }: Client): boolean =>
  turn !== undefined && restoringSince !== undefined;

/** A capture, or a call that the driver has just refused, needs its room even after a request to yield. */
export const cannotYield = ({ turn, committedIn }: Client): boolean => turn !== undefined && turn === committedIn;

export const isWaiting = (tenant: Tenant): boolean => tenant.some(({ waiting }) => waiting);

export const isGranted = (tenant: Tenant): boolean => tenant.some(({ turn }) => turn !== undefined);

/** The unit that holds the lock: a pod, or a process outside any pod. */
export class Tenant {
  readonly clients = new Set<Client>();
  footprints: ReadonlyMap<string, Footprint> = new Map();
  limit: number | undefined;
  /** The most of a GPU's time that it may take; absent for no limit. */
  compute: number | undefined;
  priority = 0;
  weight = 1;
  hasRun = false;
  /** Its last turn had an idle gap. */
  pauses = false;
  /** The sum of the waits that ended in a turn. */
  waitedMs = 0;
  readonly switchStats = new SwitchStatistics();
  readonly shortTurns = new ShortTurns();
  readonly gaps = new Gaps();

  constructor(
    readonly id: string,
    readonly credit: BurstCredit = { longUntil: -Infinity, refilledAt: -Infinity },
  ) {}

  /** Call after any change to the processes or their usage. The smallest limit and the largest working set count. */
  updateFootprints(share: Declared | undefined, useEstimate: boolean): void {
    const declarations = share ? [share] : [...this.clients].map((client) => client.declared);
    const limit = Math.min(...declarations.map(({ memory }) => memory ?? Infinity));
    const workingSet = Math.max(...declarations.map((declared) => declared.workingSet ?? Infinity));
    this.footprints = footprintsOf(this.clients, workingSet, useEstimate ? this.switchStats : undefined);
    this.limit = limit === Infinity ? undefined : limit;
    // A process can lower its pod's cap, and never lift it.
    const compute = Math.min(share?.compute ?? 1, ...[...this.clients].map(({ declared }) => declared.compute ?? 1));
    this.compute = compute < 1 ? compute : undefined;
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
