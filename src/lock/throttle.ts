import { LRUCache } from 'lru-cache';
import { GiB } from '../model/size.js';
import type { BusySampler, Sample } from './busy-sampler.js';
import type { Capacity } from './capacity.js';
import { CapAccount } from './compute-cap.js';
import { largestDemand } from './footprint.js';
import { Deferral } from './priority.js';
import type { LockSettings } from './settings.js';
import { isGranted, isWaiting, MAX_REMEMBERED_TENANTS, type Tenant, type Turn } from './tenant.js';
import type { Turns } from './turns.js';

/** A capped tenant that does not fit runs for this many copies of its memory at a stretch, up to a quantum. */
const COPIES_PER_RUN = 15;
const COPY_BYTES_PER_MS = (12 * GiB) / 1000;
/** A neighbour that ran within this many quanta is expected back. */
const RECENT_QUANTA = 2;

export type ThrottleReason = 'compute' | 'priority';

interface ThrottleCycle {
  settings: LockSettings;
  snapshot: () => Capacity;
  now: number;
}

const shareGpu = (a: Tenant, b: Tenant): boolean => [...a.footprints.keys()].some((gpu) => b.footprints.has(gpu));
const outranks = (a: Tenant, b: Tenant): boolean => a.priority > b.priority && shareGpu(a, b);

/** Busy tenants get equal parts of a GPU's time. A tenant with several GPUs is charged for its largest part. */
function shareOf(tenant: Tenant, busy: readonly Tenant[]): number {
  const users = (gpu: string): number => busy.filter(({ footprints }) => footprints.has(gpu)).length;
  return Math.max(0, ...[...tenant.footprints.keys()].map((gpu) => 1 / users(gpu)));
}

/**
 * Pauses the tenants that have used up their cap or give way to a higher priority. A paused tenant is kept out of the
 * queue, so it blocks nobody, and nothing is evicted for it. docs/compute.md has the rules.
 */
export class Throttle {
  /** Kept for tenants that have disconnected, so that a new process does not clear a pod's debt. */
  private readonly accounts = new LRUCache<string, CapAccount>({ max: MAX_REMEMBERED_TENANTS });
  private readonly deferrals = new WeakMap<Tenant, Deferral>();
  private paused = new Map<Tenant, ThrottleReason>();
  /** The tenants that the last sample found busy, and that still hold the lock. */
  private busy: readonly Tenant[] = [];

  constructor(
    private readonly tenants: ReadonlyMap<string, Tenant>,
    private readonly turns: Turns,
    private readonly sampler: BusySampler,
  ) {}

  /** Why the tenant's work is held back, if it has any. */
  reasonFor(tenant: Tenant): ThrottleReason | undefined {
    return isWaiting(tenant) ? this.paused.get(tenant) : undefined;
  }

  /** Decides who is paused, before the queue is served. Returns the next deadline. */
  review(cycle: ThrottleCycle): number {
    const { now } = cycle;
    this.record(this.sampler.read(now), now);
    const before = this.paused;
    this.paused = new Map();
    let deadline = Infinity;
    for (const tenant of this.tenants.values()) {
      deadline = Math.min(deadline, this.reviewPriority(tenant, cycle), this.reviewCap(tenant, cycle));
      if (this.paused.has(tenant)) this.turns.askToYield(tenant, now, 'preempted');
      else if (before.has(tenant)) for (const each of tenant.clients) if (each.waiting) this.turns.request(each, now);
    }
    for (const tenant of this.paused.keys()) this.turns.waits.delete(tenant);
    for (const tenant of this.paused.keys()) this.extendGrace(tenant, now);
    return deadline;
  }

  /** Keeps the samples coming for as long as a decision needs them. Returns the next deadline. */
  watch(settings: LockSettings, now: number): number {
    const holders = [...this.turns.held.values()].filter(({ tenant }) => isGranted(tenant));
    const capped = holders.filter(({ tenant }) => tenant.compute !== undefined);
    const rivals = this.ranks(settings) ? [...this.turns.held.keys(), ...this.paused.keys()] : [];
    const matters = ({ tenant }: Turn): boolean =>
      capped.some((turn) => shareGpu(turn.tenant, tenant)) || rivals.some((rival) => outranks(tenant, rival));
    return this.sampler.watch(holders.filter(matters), now);
  }

  private ranks({ queue, priorityFirst = true }: LockSettings): boolean {
    return priorityFirst && queue !== 'fifo';
  }

  private record(sample: Sample | undefined, now: number): void {
    this.busy = sample?.busy ?? this.busy.filter(isGranted);
    if (!sample) return;
    for (const tenant of sample.busy) this.accountOf(tenant, now)?.charge(sample.ms * shareOf(tenant, sample.busy));
  }

  private accountOf({ id, compute }: Tenant, now: number): CapAccount | undefined {
    if (compute === undefined) return undefined;
    const account = this.accounts.get(id) ?? new CapAccount(now);
    this.accounts.set(id, account);
    account.accrue(now);
    return account;
  }

  /** True if a pause could cost the tenant its pages. */
  private takesTurns(tenant: Tenant, { settings, snapshot, now }: ThrottleCycle): boolean {
    const since = now - RECENT_QUANTA * settings.quantumMs;
    const active = [...this.tenants.values()].filter((other) =>
      other.some(({ waiting, turn, ranAt }) => waiting || turn !== undefined || ranAt > since),
    );
    return !snapshot().fits(tenant, active);
  }

  private reviewCap(tenant: Tenant, cycle: ThrottleCycle): number {
    const { settings, now } = cycle;
    const account = this.accountOf(tenant, now);
    if (!account || tenant.compute === undefined) return Infinity;
    const worthwhileMs = Math.min((COPIES_PER_RUN * largestDemand(tenant)) / COPY_BYTES_PER_MS, settings.quantumMs);
    const runMs = this.takesTurns(tenant, cycle) ? worthwhileMs : 0;
    const queuedMs = runMs > 0 && isWaiting(tenant) ? RECENT_QUANTA * settings.quantumMs : 0;
    const deadline = account.review({ cap: tenant.compute, runMs, queuedMs }, now);
    if (account.exhausted) this.paused.set(tenant, 'compute');
    return deadline;
  }

  private reviewPriority(tenant: Tenant, cycle: ThrottleCycle): number {
    const outranked =
      this.ranks(cycle.settings) &&
      this.busy.some((other) => outranks(other, tenant)) &&
      (isWaiting(tenant) || isGranted(tenant) || this.deferrals.get(tenant)?.active === true) &&
      !this.takesTurns(tenant, cycle);
    const deferral = this.deferrals.get(tenant) ?? new Deferral();
    this.deferrals.set(tenant, deferral);
    const deadline = deferral.review(outranked, cycle.now);
    if (deferral.active) this.paused.set(tenant, 'priority');
    return deadline;
  }

  /** A long drain harms nobody, unless a neighbour waits for the room or the drain may need a process that is held back. */
  private extendGrace(tenant: Tenant, now: number): void {
    const turn = this.turns.held.get(tenant);
    if (!turn?.yielding || (tenant.clients.size > 1 && isWaiting(tenant))) return;
    if ([...this.turns.waits.values()].some((wait) => wait.since < now && shareGpu(wait.tenant, tenant))) return;
    turn.yielding = { ...turn.yielding, since: now, stoppedMs: turn.clock.stoppedFor(now) };
  }
}
