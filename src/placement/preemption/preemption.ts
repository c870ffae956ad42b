import { isDeepStrictEqual } from 'node:util';
import type { Policy } from '../../model/policy.js';
import type { GpuCache } from '../cache/gpu-cache.js';
import { Scorer } from '../scoring/scorer.js';
import { withoutTenants, type GpuLoad, type Tenant } from '../cache/gpu-load.js';
import { evaluateNode } from '../scoring/node-fit.js';
import { keyOf, type PodRef, type PodView } from '../pod.js';
import { violatedBudget, type Budget } from './budgets.js';
import type { PodCache } from '../cache/pod-cache.js';
import type { SchedulerCache } from '../cache/scheduler-cache.js';
import { Gangs } from '../groups/gangs.js';
import type { Membership } from '../groups/membership.js';
import { planForGang } from './gang-preemption.js';
import type { Plan, Preemptor } from './plan.js';
import { planEvictions, type VictimRules } from './victims.js';

/** How long a preemptor stays queued. After that, the nodes that kube-scheduler found feasible may no longer be. */
const QUEUE_TTL_MS = 30_000;
export const RETRY_MS = 2000;
/** How long freed room is kept for a pod that kube-scheduler does not bring back. */
export const NOMINATION_TTL_MS = 60_000;
/** A gang of unknown size counts as complete once no member has come for this long. */
export const GATHER_MS = 2000;
const WAKE_MS = 5000;
/** A pod that is still there this long after its grace period is not waited for. */
export const OVERDUE_MS = 2 * 60_000;

interface Nomination {
  preemptor: Preemptor;
  /** Stands in for the pod, under a key of its own so that the cache does not count the pod itself as placed. */
  tenant: Tenant;
  awaited: PodRef[];
  clearedAt?: number;
  wakeAt: number;
}

const standInFor = (pod: PodRef): PodRef => ({ ...pod, uid: `${keyOf(pod)}/nominated` });

/** Decides which pods may evict others, and keeps the freed room for them. It does no I/O and starts no timer. */
export class Preemption {
  readonly gangs: Gangs;
  private readonly gpuCache: GpuCache;
  private readonly pods: PodCache;
  private readonly preemptors = new Map<string, Preemptor>();
  /** Keyed by the stand-in. */
  private readonly nominations = new Map<string, Nomination>();

  constructor(
    private readonly cache: SchedulerCache,
    private readonly policy: Policy,
    /** Unix time in milliseconds. */
    private readonly now: () => number,
  ) {
    this.gpuCache = cache.gpus;
    this.pods = cache.pods;
    this.gangs = new Gangs(now);
  }

  /** Counts every nominated pod but one, so that the pod being filtered can use its own room and no other pod's. */
  addNominatedPods(except?: PodRef): void {
    if (this.nominations.size === 0) return;
    for (const { preemptor, tenant } of this.nominations.values()) {
      // Such a pod passed filter, but is no longer assumed or its bind failed.
      const isUncounted = !this.gpuCache.tenant(keyOf(preemptor.pod)) && !this.gpuCache.tenant(keyOf(tenant.pod));
      if (isUncounted && this.isPending(preemptor.pod)) this.gpuCache.put(tenant);
    }
    if (except) this.gpuCache.remove(keyOf(standInFor(except)));
  }

  dequeue(pod: PodRef): void {
    this.preemptors.delete(keyOf(pod));
  }

  /** Queues a pod that fits on none of `nodes` as a preemptor, unless it is still waiting for earlier victims. */
  postFilter({ ref, priority, reading }: PodView, nodes: readonly string[]): void {
    const nomination = this.nominations.get(keyOf(standInFor(ref)));
    this.dequeue(ref);
    if (nomination && this.isAwaiting(nomination)) {
      this.gpuCache.put(nomination.tenant);
      return;
    }
    if (nomination) this.release(ref);
    if (reading.kind !== 'request') return;
    const now = this.now();
    const preemptor = { pod: ref, priority, request: reading.request, nodes, until: now + QUEUE_TTL_MS, tryAt: now };
    if (this.outranksAnyone(priority) || this.hasInFlight(nodes)) this.preemptors.set(keyOf(ref), preemptor);
  }

  /** Returns the preemptor that is due, the highest priority first. It stays queued until it is dequeued or too old. */
  takePreemptor(): Preemptor | undefined {
    const now = this.now();
    let next: Preemptor | undefined;
    for (const [key, preemptor] of this.preemptors) {
      if (preemptor.until <= now) this.preemptors.delete(key);
      if (preemptor.until <= now || preemptor.tryAt > now || !this.mayPreempt(preemptor)) continue;
      // A large gang that is still gathering would otherwise always have a member due, ahead of everybody else.
      if (this.isGathering(preemptor) && !this.podGroupToRead(preemptor)) continue;
      if (!next || (preemptor.priority - next.priority || next.tryAt - preemptor.tryAt) > 0) next = preemptor;
    }
    if (next) next.tryAt = now + RETRY_MS;
    return next;
  }

  /** Dequeues a preemptor that has no victims, unless binds in flight or more members of its gang could change that. */
  dismiss(preemptor: Preemptor): void {
    if (this.isGathering(preemptor)) return;
    if (!this.isQueued(preemptor) || this.hasInFlight(preemptor.nodes)) return;
    this.dequeue(preemptor.pod);
    // The same search would fail for each member that is like it.
    for (const key of this.gangs.of(preemptor.pod)?.members.keys() ?? []) {
      const other = this.preemptors.get(key);
      const isAlike = other?.priority === preemptor.priority && isDeepStrictEqual(other.request, preemptor.request);
      if (isAlike) this.preemptors.delete(key);
    }
  }

  /** The job whose PodGroup has to be read, for `preemptor.gangSize`, before the first plan. */
  podGroupToRead({ pod, gangSize }: Preemptor): Membership | undefined {
    const job = this.pods.get(pod)?.job;
    return job?.podGroup && gangSize === undefined ? job : undefined;
  }

  /** `unevictable` has the keys of pods that the API server would not evict. */
  plan(preemptor: Preemptor, budgets: readonly Budget[], unevictable: ReadonlySet<string>): Plan | undefined {
    if (!this.isQueued(preemptor) || !this.mayPreempt(preemptor) || this.isGathering(preemptor)) return undefined;
    const rulesFor = (priority: number): VictimRules => this.rulesFor(priority, budgets, unevictable);
    const gang = this.gangs.of(preemptor.pod);
    const isLesserAssumed = (tenant: Tenant): boolean => this.isLesserAssumed(tenant, preemptor);
    if (gang) {
      this.addNominatedPods();
      const isNominated = (pod: PodRef): boolean => this.nominations.has(keyOf(standInFor(pod)));
      const [{ cache, policy }, size] = [this, this.gangSizeOf(preemptor)];
      return planForGang(preemptor, gang, { cache, policy, size, isNominated, isLesserAssumed, rulesFor });
    }
    const scorer = new Scorer(preemptor.request, this.policy);
    // An assumed pod may never be bound, so it is no reason to evict.
    if (preemptor.nodes.some((node) => this.fitsWithout(scorer, node, ({ state }) => state === 'expected')))
      return undefined;
    const loadsOf = (node: string): GpuLoad[] => this.loadsWithout(node, isLesserAssumed);
    const plan = planEvictions(scorer, preemptor.nodes, loadsOf, rulesFor(preemptor.priority));
    return plan && { ...plan, places: [{ preemptor, node: plan.node, uuids: plan.uuids }] };
  }

  /** Keeps the plan's room for its pods from now on, taking it from pods of lower priority that it was kept for. */
  nominate({ places, victims, leaving }: Plan): void {
    for (const { pod } of leaving) {
      const outranked = this.nominations.get(keyOf(pod));
      if (outranked) this.release(outranked.preemptor.pod);
    }
    for (const { pod } of victims) this.pods.setEvictedAt(pod, this.now());
    const awaited = [...victims, ...leaving].map(({ pod }) => pod);
    for (const { preemptor, node, uuids } of places) {
      const assignment = { uuids, share: preemptor.request };
      const tenant: Tenant = { pod: standInFor(preemptor.pod), node, assignment, state: 'nominated' };
      this.dequeue(preemptor.pod);
      this.nominations.set(keyOf(tenant.pod), { preemptor, tenant, awaited, wakeAt: 0 });
      // A member of a gang that is assumed holds its room itself, for now.
      if (!this.gpuCache.tenant(keyOf(preemptor.pod))) this.gpuCache.put(tenant);
    }
  }

  /** Whether the plan's evictions should go on for this pod. A member of a gang may be bound while others wait. */
  isStillWanted({ pod }: Preemptor): boolean {
    const isBoundMember = this.gangs.of(pod)?.members.get(keyOf(pod))?.pod.node !== undefined;
    return isBoundMember || this.nominations.has(keyOf(standInFor(pod)));
  }

  /** Queues the preemptor again after an aborted plan. The `spared` victims stay. */
  abandon(preemptor: Preemptor, { places }: Plan, spared: readonly Tenant[]): void {
    for (const { pod } of spared) this.pods.setEvictedAt(pod, undefined);
    const isWanted = places.some((place) => this.isStillWanted(place.preemptor));
    for (const place of places) this.release(place.preemptor.pod);
    if (isWanted) this.preemptors.set(keyOf(preemptor.pod), preemptor);
  }

  /** Ends the nominations that are no longer needed, and returns up to `limit` pods whose room has come free. */
  takeWakeUps(limit: number): PodRef[] {
    const now = this.now();
    const woken: PodRef[] = [];
    for (const nomination of this.nominations.values()) {
      const { pod } = nomination.preemptor;
      if (nomination.clearedAt === undefined && this.isClear(nomination)) nomination.clearedAt = now;
      const isDue = nomination.clearedAt !== undefined && nomination.wakeAt <= now && !this.gpuCache.tenant(keyOf(pod));
      if (!this.isPending(pod) || now >= (nomination.clearedAt ?? Infinity) + NOMINATION_TTL_MS) {
        this.release(pod);
      } else if (isDue && woken.length < limit) {
        nomination.wakeAt = now + WAKE_MS;
        woken.push(pod);
      }
    }
    return woken;
  }

  private rulesFor(priority: number, budgets: readonly Budget[], unevictable: ReadonlySet<string>): VictimRules {
    const viewsOf = (tenants: readonly Tenant[]): PodView[] => tenants.flatMap(({ pod }) => this.pods.get(pod) ?? []);
    return {
      isLeaving: (tenant) => this.isLeaving(tenant.pod) || this.isOutranked(tenant, priority),
      victimPriority: ({ pod, state }) => {
        const view = state === 'bound' && !unevictable.has(keyOf(pod)) ? this.pods.get(pod) : undefined;
        return view && view.deleteBy === undefined && view.priority < priority ? view.priority : undefined;
      },
      withinBudgets: (victims) => !violatedBudget(budgets, viewsOf(victims)),
    };
  }

  /** Once a gang has started, members that have finished are no longer waited for. */
  private gangSizeOf({ pod, gangSize }: Preemptor): number | undefined {
    const [size, gang] = [this.pods.get(pod)?.job?.size ?? gangSize ?? undefined, this.gangs.of(pod)];
    return gang && size !== undefined && gang.mostBound >= size && gang.members.size < size ? undefined : size;
  }

  /** Whether members of the pod's gang may have yet to be created. */
  private isGathering(preemptor: Preemptor): boolean {
    const [gang, size] = [this.gangs.of(preemptor.pod), this.gangSizeOf(preemptor)];
    if (!gang) return false;
    return size === undefined ? this.now() < gang.grewAt + GATHER_MS : gang.members.size < size;
  }

  private isLesserAssumed({ pod, state }: Tenant, than: Preemptor): boolean {
    return state === 'expected' && (this.pods.get(pod)?.priority ?? Infinity) < than.priority;
  }

  private release(pod: PodRef): void {
    const key = keyOf(standInFor(pod));
    this.nominations.delete(key);
    this.gpuCache.remove(key);
  }

  private isQueued(preemptor: Preemptor): boolean {
    return this.preemptors.get(keyOf(preemptor.pod)) === preemptor && this.now() < preemptor.until;
  }

  private isPending(ref: PodRef): boolean {
    const pod = this.pods.get(ref);
    return pod !== undefined && pod.node === undefined && pod.deleteBy === undefined;
  }

  private mayPreempt({ pod, priority }: Preemptor): boolean {
    return this.isPending(pod) && !this.pods.get(pod)?.neverPreempts && this.outranksAnyone(priority);
  }

  private outranksAnyone(priority: number): boolean {
    const nominated = [...this.nominations.values()];
    return this.pods.hasBoundBelow(priority) || nominated.some(({ preemptor }) => preemptor.priority < priority);
  }

  private isOutranked({ pod, state }: Tenant, by: number): boolean {
    return state === 'nominated' && (this.nominations.get(keyOf(pod))?.preemptor.priority ?? Infinity) < by;
  }

  private isAwaiting({ awaited }: Nomination): boolean {
    return awaited.some((pod) => this.isLeaving(pod));
  }

  private hasInFlight(nodes: readonly string[]): boolean {
    const isInFlight = ({ state }: Tenant): boolean => state === 'expected' || state === 'reserved';
    return nodes.some((node) => this.gpuCache.loads(node).some(({ tenants }) => tenants.some(isInFlight)));
  }

  /** Not every pod that is leaving need be gone before there is room. A gang's room is kept until all of them are. */
  private isClear(nomination: Nomination): boolean {
    const { preemptor, tenant } = nomination;
    if (this.gangs.of(preemptor.pod)) return !this.isAwaiting(nomination);
    const scorer = new Scorer(preemptor.request, this.policy);
    return !this.isAwaiting(nomination) || this.fitsWithout(scorer, tenant.node, (each) => each === tenant);
  }

  private isLeaving(pod: PodRef): boolean {
    return this.now() < (this.pods.goneBy(pod) ?? -Infinity) + OVERDUE_MS;
  }

  private loadsWithout(node: string, isLeftOut: (tenant: Tenant) => boolean): GpuLoad[] {
    return this.gpuCache.loads(node).map((load) => withoutTenants(load, isLeftOut));
  }

  private fitsWithout(scorer: Scorer, node: string, isLeftOut: (tenant: Tenant) => boolean): boolean {
    return evaluateNode(scorer, node, this.loadsWithout(node, isLeftOut)).fit !== undefined;
  }
}
