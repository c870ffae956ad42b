import { isDeepStrictEqual } from 'node:util';
import type { HostResources } from '../../model/host-resources.js';
import { loadOf, withoutTenants, type GpuLoad, type Tenant } from '../cache/gpu-load.js';
import type { PodRef } from '../pod.js';
import { evaluateNode } from '../scoring/node-fit.js';
import type { Scorer } from '../scoring/scorer.js';
import { planEvictions, type VictimRules } from './victims.js';

/** A member of a gang that needs a place. */
export interface Candidate {
  pod: PodRef;
  scorer: Scorer;
  host: HostResources;
  nodes: readonly string[];
}

/** The cluster that a gang is planned on. */
export interface GangCluster {
  rules: VictimRules;
  loadsOf(node: string): readonly GpuLoad[];
  /** Whether the node has this much CPU and RAM for the gang, once these tenants are gone. */
  hasHostRoom(node: string, wanted: readonly HostResources[], gone: readonly Tenant[]): boolean;
}

interface GangPlan {
  places: { candidate: Candidate; tenant: Tenant }[];
  victims: Tenant[];
  /** Those on the same GPUs that leave anyway. */
  leaving: Tenant[];
}

/** A search of every node for every member would keep kube-scheduler's calls waiting for seconds. */
const SAMPLE = 32;

/** Places members one after another, each on the cluster as those before it leave it. */
class GangSearch implements GangPlan {
  readonly places: GangPlan['places'] = [];
  victims: Tenant[] = [];
  leaving: Tenant[] = [];
  private readonly planned = new Map<string, readonly GpuLoad[]>();

  /** The nodes that need no eviction, for the request that was last asked about. */
  private open?: { scorer: Scorer; nodes: string[] };

  constructor(private readonly cluster: GangCluster) {}

  place(candidate: Candidate): boolean {
    const [{ pod, scorer }, { rules }] = [candidate, this.cluster];
    const withinBudgets = (more: readonly Tenant[]): boolean => rules.withinBudgets([...this.victims, ...more]);
    // kube-scheduler checked each member's CPU and RAM alone, if at all.
    const hasHostRoom = (node: string): boolean => this.hasHostRoom(node, this.victims, [candidate.host]);
    const planOn = (nodes: readonly string[]): ReturnType<typeof planEvictions> =>
      planEvictions(scorer, nodes.filter(hasHostRoom), this.loadsOf, { ...rules, withinBudgets });
    const plan =
      (candidate.nodes.length > 3 * SAMPLE ? planOn(this.sample(candidate)) : undefined) ?? planOn(candidate.nodes);
    if (!plan) return false;
    const { node, uuids } = plan;
    const tenant: Tenant = { pod, node, assignment: { uuids, share: scorer.request }, state: 'reserved' };
    this.places.push({ candidate, tenant });
    this.victims.push(...plan.victims);
    this.leaving = [...new Set([...this.leaving, ...plan.leaving])];
    this.planned.set(node, this.loadsAfter(node, this.victims));
    return true;
  }

  /** Whether the members on the node fit together. Risk is an average, so a later eviction can raise it. */
  holdsOn(node: string, victims: readonly Tenant[]): boolean {
    const loads = this.loadsAfter(node, [...victims, ...this.leaving]);
    const fits = ({ candidate, tenant }: GangPlan['places'][number]): boolean =>
      loads
        .filter(({ tenants }) => tenants.includes(tenant))
        .every((load) => !candidate.scorer.evaluate(withoutTenants(load, (each) => each === tenant)).unfit);
    return this.placesOn(node).every(fits) && this.hasHostRoom(node, victims);
  }

  /** Spares each victim whose room the later evictions made needless. */
  reprieve(): void {
    for (const victim of this.victims.toReversed()) {
      const others = this.victims.filter((each) => each !== victim);
      if (this.holdsOn(victim.node, others)) this.victims = others;
    }
  }

  private readonly loadsOf = (node: string): readonly GpuLoad[] => {
    const loads = this.planned.get(node) ?? this.cluster.loadsOf(node);
    this.planned.set(node, loads);
    return loads;
  };

  /** The likeliest nodes: those last used, those that need no eviction, and the next in the order of the search. */
  private sample({ scorer, nodes }: Candidate): string[] {
    if (!this.open || !isDeepStrictEqual(this.open.scorer.request, scorer.request)) {
      const staying = (node: string): GpuLoad[] =>
        this.loadsOf(node).map((load) => withoutTenants(load, (each) => this.cluster.rules.isLeaving(each)));
      this.open = { scorer, nodes: nodes.filter((node) => evaluateNode(scorer, node, staying(node)).fit) };
    }
    const [allowed, used] = [new Set(nodes), new Set(this.places.map(({ tenant }) => tenant.node))];
    const open = this.open.nodes.filter((node) => allowed.has(node) && !used.has(node));
    const last = this.places.at(-1)?.tenant.node ?? '';
    const next = nodes.filter((node) => node > last).sort();
    const recent = [...used].filter((node) => allowed.has(node)).reverse();
    return [recent, open, next].flatMap((some) => some.slice(0, SAMPLE));
  }

  private placesOn(node: string): GangPlan['places'] {
    return this.places.filter(({ tenant }) => tenant.node === node);
  }

  private hasHostRoom(node: string, victims: readonly Tenant[], more: HostResources[] = []): boolean {
    const wanted = [...this.placesOn(node).map(({ candidate }) => candidate.host), ...more];
    return this.cluster.hasHostRoom(node, wanted, [...victims, ...this.leaving]);
  }

  private loadsAfter(node: string, gone: readonly Tenant[]): GpuLoad[] {
    const members = this.placesOn(node).map(({ tenant }) => tenant);
    return this.cluster
      .loadsOf(node)
      .map(({ gpu, tenants }) => loadOf(gpu, [...tenants.filter((each) => !gone.includes(each)), ...members]));
  }
}

const isAlike = (a: Candidate, b: Candidate): boolean =>
  a.nodes === b.nodes && isDeepStrictEqual([a.scorer.request, a.host], [b.scorer.request, b.host]);

/** Makes room for `needed` of the candidates, tried in their order. Returns nothing unless all of those would fit. */
export function searchGang(
  candidates: readonly Candidate[],
  needed: number,
  cluster: GangCluster,
): GangPlan | undefined {
  const search = new GangSearch(cluster);
  const failed: Candidate[] = [];
  for (const [index, candidate] of candidates.entries()) {
    const missing = needed - search.places.length;
    if (missing === 0 || missing > candidates.length - index) break;
    if (!failed.some((other) => isAlike(other, candidate)) && !search.place(candidate)) failed.push(candidate);
  }
  if (search.places.length < needed) return undefined;
  if (!search.places.every(({ tenant }) => search.holdsOn(tenant.node, search.victims))) return undefined;
  search.reprieve();
  return search;
}
