import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import type { Fleet } from '../cache/gpu-cache.js';
import { Judge } from '../scoring/scorer.js';
import { loadOf, type GpuLoad, type Tenant } from '../cache/gpu-load.js';
import { judgeNode } from '../scoring/node-fit.js';
import { keyOf, type PodRef, type PodView } from '../pod.js';
import { overdrawn, type Budget } from './budgets.js';
import { Roster } from '../cache/pod-cache.js';
import { planEvictions, type Plan, type Rules } from './victims.js';

/** How long kube-scheduler's word that the pod could run on a node is acted on. */
const OFFER_MS = 30_000;
export const RETRY_MS = 2000;
/** How long freed room is kept for a pod that kube-scheduler does not bring back. */
export const KEEP_MS = 60_000;
const WAKE_MS = 5000;

/** A pod that every offered node refused. */
export interface Appeal {
  pod: PodRef;
  priority: number;
  request: GpuRequest;
  nodes: readonly string[];
  until: number;
  tryAt: number;
}

interface Nomination {
  appeal: Appeal;
  /** Stands in for the pod, under a key of its own so that the ledger does not take the pod for placed. */
  tenant: Tenant;
  awaited: PodRef[];
  clearedAt?: number;
  wakeAt: number;
}

const standInFor = (pod: PodRef): PodRef => ({ ...pod, uid: `${keyOf(pod)}/nominated` });

/** Which pods may evict others, and the room that is kept for those that did. It does no I/O and starts no timer. */
export class Preemptions {
  readonly roster: Roster;
  private readonly appeals = new Map<string, Appeal>();
  /** By the key of the stand-in. */
  private readonly nominations = new Map<string, Nomination>();

  constructor(
    private readonly fleet: Fleet,
    private readonly policy: Policy,
    /** Unix time in milliseconds. */
    private readonly now: () => number,
  ) {
    this.roster = new Roster(now);
  }

  /** A pod must not be refused on account of the room that is kept for it, nor get what is kept for another. */
  beforeFilter({ ref }: PodView): void {
    if (this.nominations.size === 0) return;
    for (const { appeal, tenant } of this.nominations.values()) {
      // It passed filter, but its hold has lapsed or its bind has failed.
      const isUncounted = !this.fleet.tenant(keyOf(appeal.pod)) && !this.fleet.tenant(keyOf(tenant.pod));
      if (isUncounted && this.isPending(appeal.pod)) this.fleet.put(tenant);
    }
    this.fleet.remove(keyOf(standInFor(ref)));
  }

  afterFilter({ ref, priority, reading }: PodView, nodes: readonly string[]): void {
    // The ledger holds room for a pod that passed.
    const refused = !this.fleet.tenant(keyOf(ref));
    const nomination = this.nominations.get(keyOf(standInFor(ref)));
    this.appeals.delete(keyOf(ref));
    if (!refused) return;
    if (nomination && this.isAwaiting(nomination)) {
      this.fleet.put(nomination.tenant);
      return;
    }
    if (nomination) this.release(ref);
    if (reading.kind !== 'request') return;
    const now = this.now();
    const appeal = { pod: ref, priority, request: reading.request, nodes, until: now + OFFER_MS, tryAt: now };
    if (this.outranksAnyone(priority) || this.hasUnsettled(nodes)) this.appeals.set(keyOf(ref), appeal);
  }

  /** The appeal to hear next, the highest priority first. It comes up again until it is closed or too old. */
  takeAppeal(): Appeal | undefined {
    const now = this.now();
    let next: Appeal | undefined;
    for (const [key, appeal] of this.appeals) {
      if (appeal.until <= now) this.appeals.delete(key);
      if (appeal.until <= now || appeal.tryAt > now || !this.mayPreempt(appeal)) continue;
      if (!next || (appeal.priority - next.priority || next.tryAt - appeal.tryAt) > 0) next = appeal;
    }
    if (next) next.tryAt = now + RETRY_MS;
    return next;
  }

  /** Gives the appeal up, unless binds under way could still change the answer. */
  dismiss(appeal: Appeal): void {
    if (this.isOpen(appeal) && !this.hasUnsettled(appeal.nodes)) this.appeals.delete(keyOf(appeal.pod));
  }

  /** `immune` has the keys of pods that the API server would not evict. */
  plan(appeal: Appeal, budgets: readonly Budget[], immune: ReadonlySet<string>): Plan | undefined {
    if (!this.isOpen(appeal) || !this.mayPreempt(appeal)) return undefined;
    const { roster } = this;
    const judge = new Judge(appeal.request, this.policy);
    // A hold may lapse, so it is no ground for an eviction.
    if (appeal.nodes.some((node) => this.fitsWithout(judge, node, ({ state }) => state === 'expected')))
      return undefined;
    const isLesserHold = ({ pod, state }: Tenant): boolean =>
      state === 'expected' && (roster.get(pod)?.priority ?? Infinity) < appeal.priority;
    const rules: Rules = {
      isLeaving: (tenant) => roster.isLeaving(tenant.pod) || this.isOutranked(tenant, appeal),
      victimPriority: ({ pod, state }) => {
        const view = state === 'bound' && !immune.has(keyOf(pod)) ? roster.get(pod) : undefined;
        return view && view.deleteBy === undefined && view.priority < appeal.priority ? view.priority : undefined;
      },
      affordable: (victims) =>
        !overdrawn(
          budgets,
          victims.flatMap(({ pod }) => roster.get(pod) ?? []),
        ),
    };
    return planEvictions(judge, appeal.nodes, (node) => this.loadsWithout(node, isLesserHold), rules);
  }

  /** Keeps the plan's room for the pod from now on, taking it from pods of lower priority that it was kept for. */
  nominate(appeal: Appeal, { node, uuids, victims, leaving }: Plan): void {
    for (const { pod } of leaving) {
      const outranked = this.nominations.get(keyOf(pod));
      if (outranked) this.release(outranked.appeal.pod);
    }
    for (const { pod } of victims) this.roster.setEvicted(pod, true);
    const assignment = { uuids, share: appeal.request };
    const tenant: Tenant = { pod: standInFor(appeal.pod), node, assignment, state: 'nominated' };
    const awaited = [...victims, ...leaving].map(({ pod }) => pod);
    this.appeals.delete(keyOf(appeal.pod));
    this.nominations.set(keyOf(tenant.pod), { appeal, tenant, awaited, wakeAt: 0 });
    this.fleet.put(tenant);
  }

  isNominated({ pod }: Appeal): boolean {
    return this.nominations.has(keyOf(standInFor(pod)));
  }

  /** A plan broke off, and these of its victims stay. */
  abandon(appeal: Appeal, spared: readonly Tenant[]): void {
    for (const { pod } of spared) this.roster.setEvicted(pod, false);
    if (!this.isNominated(appeal)) return;
    this.release(appeal.pod);
    this.appeals.set(keyOf(appeal.pod), appeal);
  }

  /** Lets go of room that is no longer needed, and gives up to `most` pods whose room has come free. */
  takeWakeUps(most: number): PodRef[] {
    const now = this.now();
    const woken: PodRef[] = [];
    for (const nomination of this.nominations.values()) {
      const { pod } = nomination.appeal;
      if (nomination.clearedAt === undefined && this.isClear(nomination)) nomination.clearedAt = now;
      const isDue = nomination.clearedAt !== undefined && nomination.wakeAt <= now && !this.fleet.tenant(keyOf(pod));
      if (!this.isPending(pod) || now >= (nomination.clearedAt ?? Infinity) + KEEP_MS) {
        this.release(pod);
      } else if (isDue && woken.length < most) {
        nomination.wakeAt = now + WAKE_MS;
        woken.push(pod);
      }
    }
    return woken;
  }

  private release(pod: PodRef): void {
    const key = keyOf(standInFor(pod));
    this.nominations.delete(key);
    this.fleet.remove(key);
  }

  private isOpen(appeal: Appeal): boolean {
    return this.appeals.get(keyOf(appeal.pod)) === appeal && this.now() < appeal.until;
  }

  private isPending(ref: PodRef): boolean {
    const pod = this.roster.get(ref);
    return pod !== undefined && pod.node === undefined && pod.deleteBy === undefined;
  }

  private mayPreempt({ pod, priority }: Appeal): boolean {
    return this.isPending(pod) && !this.roster.get(pod)?.neverPreempts && this.outranksAnyone(priority);
  }

  private outranksAnyone(priority: number): boolean {
    const nominated = [...this.nominations.values()];
    return this.roster.hasBoundBelow(priority) || nominated.some(({ appeal }) => appeal.priority < priority);
  }

  private isOutranked({ pod, state }: Tenant, by: Appeal): boolean {
    return state === 'nominated' && (this.nominations.get(keyOf(pod))?.appeal.priority ?? Infinity) < by.priority;
  }

  private isAwaiting({ awaited }: Nomination): boolean {
    return awaited.some((pod) => this.roster.isLeaving(pod));
  }

  private hasUnsettled(nodes: readonly string[]): boolean {
    const isUnsettled = ({ state }: Tenant): boolean => state === 'expected' || state === 'reserved';
    return nodes.some((node) => this.fleet.loads(node).some(({ tenants }) => tenants.some(isUnsettled)));
  }

  /** Not every pod that is leaving need be gone before there is room. */
  private isClear(nomination: Nomination): boolean {
    const { appeal, tenant } = nomination;
    const judge = new Judge(appeal.request, this.policy);
    return !this.isAwaiting(nomination) || this.fitsWithout(judge, tenant.node, (each) => each === tenant);
  }

  private loadsWithout(node: string, isLeftOut: (tenant: Tenant) => boolean): GpuLoad[] {
    return this.fleet.loads(node).map((load) => {
      const others = load.tenants.filter((tenant) => !isLeftOut(tenant));
      return others.length === load.tenants.length ? load : loadOf(load.gpu, others);
    });
  }

  private fitsWithout(judge: Judge, node: string, isLeftOut: (tenant: Tenant) => boolean): boolean {
    return judgeNode(judge, node, this.loadsWithout(node, isLeftOut)).fit !== undefined;
  }
}
