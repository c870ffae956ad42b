import { isDeepStrictEqual } from 'node:util';
import { hostResourcesOf } from '../../model/host-resources.js';
import type { Policy } from '../../model/policy.js';
import { riskOf } from '../../placement/scoring/thrash-risk.js';
import { SchedulerCache } from '../../placement/cache/scheduler-cache.js';
import { Scorer } from '../../placement/scoring/scorer.js';
import { loadOf, withoutTenants, type GpuLoad, type Tenant } from '../../placement/cache/gpu-load.js';
import { bestOf, evaluateNode } from '../../placement/scoring/node-fit.js';
import { keyOf, type PodRef } from '../../placement/pod.js';
import { violatedBudget, type Budget } from '../../placement/preemption/budgets.js';
import { Stranding } from '../../placement/scoring/stranding.js';
import type { NodeObject, WorkloadPod } from './objects.js';
import { NodeFilters } from './node-filters.js';

export interface Snapshot {
  /** By node. */
  loads: ReadonlyMap<string, readonly GpuLoad[]>;
  hosts: readonly NodeObject[];
  /** All that are unfinished, with or without a GPU. */
  pods: readonly WorkloadPod[];
  budgets: readonly Budget[];
}

export interface RebalanceLimits {
  /** By how much a move must lower the pod's thrash risk. */
  minGain: number;
  maxMoves: number;
  /** Whether the pods of Jobs, which lose their progress, may move. */
  jobs: boolean;
  /** Absent for all. */
  namespace?: string;
}

export interface Place {
  node: string;
  /** UUIDs. */
  gpus: string[];
  /** With the pod there, on the riskiest of the GPUs. */
  thrashRisk: number;
}

export interface Move {
  pod: PodRef;
  owner: { kind: string; name: string; uid: string };
  from: Place;
  to: Place;
}

export interface Stay {
  pod: PodRef;
  from: Place;
  reason: string;
}

export interface RebalancePlan {
  moves: Move[];
  /** The pods that are left on contended GPUs. */
  stays: Stay[];
}

function highestRisk(loads: readonly GpuLoad[], uuids: readonly string[]): number {
  return Math.max(0, ...loads.filter(({ gpu }) => uuids.includes(gpu.uuid)).map(riskOf));
}

const without = (loads: readonly GpuLoad[], { pod }: Tenant): GpuLoad[] =>
  loads.map((load) => withoutTenants(load, (each) => keyOf(each.pod) === keyOf(pod)));

const joinedBy = (loads: readonly GpuLoad[], tenant: Tenant): GpuLoad[] =>
  loads.map(({ gpu, tenants }) => loadOf(gpu, [...tenants, tenant]));

class Planner {
  readonly moves: Move[] = [];
  private readonly cache = new SchedulerCache(() => 0);
  private readonly stranding = new Stranding(this.cache.gpus, this.cache.nodes);
  private readonly nodeFilters: NodeFilters;
  private readonly pods: Map<string, WorkloadPod>;
  private readonly moved: WorkloadPod[] = [];

  constructor(
    private readonly snapshot: Snapshot,
    private readonly policy: Policy,
    private readonly limits: RebalanceLimits,
  ) {
    for (const [node, loads] of snapshot.loads) {
      const gpus = loads.map(({ gpu }) => gpu);
      this.cache.gpus.setGpus(node, gpus);
      for (const tenant of loads.flatMap(({ tenants }) => tenants)) this.cache.gpus.put(tenant);
    }
    for (const { name, allocatable } of snapshot.hosts)
      this.cache.nodes.setAllocatable(name, hostResourcesOf(allocatable));
    for (const pod of snapshot.pods) if (!pod.finished) this.cache.pods.observe(pod);
    this.nodeFilters = new NodeFilters(snapshot.hosts, snapshot.pods);
    this.pods = new Map(snapshot.pods.map((pod) => [keyOf(pod.ref), pod]));
  }

  /** The riskiest first, and among them the lowest priority. */
  contended(): Tenant[] {
    const tenants = [...this.snapshot.loads.values()]
      .flat()
      .flatMap((load) => load.tenants.filter(({ state }) => state === 'bound'));
    const { namespace } = this.limits;
    return [...new Set(tenants)]
      .filter(({ pod }) => namespace === undefined || pod.namespace === namespace)
      .map((tenant) => ({ tenant, risk: this.placeOf(tenant).thrashRisk, pod: this.pods.get(keyOf(tenant.pod)) }))
      .filter(({ tenant }) => this.isContended(tenant))
      .sort((a, b) => b.risk - a.risk || (a.pod?.priority ?? 0) - (b.pod?.priority ?? 0))
      .map(({ tenant }) => tenant);
  }

  isContended(tenant: Tenant): boolean {
    const risk = this.placeOf(tenant).thrashRisk;
    return risk > 0 && risk >= this.limits.minGain;
  }

  placeOf({ node, assignment: { uuids } }: Tenant): Place {
    return { node, gpus: uuids, thrashRisk: highestRisk(this.cache.gpus.loads(node), uuids) };
  }

  /** Adds the tenant's move to the plan, or says why there is none. */
  tryMove(tenant: Tenant): string | undefined {
    const pod = this.pods.get(keyOf(tenant.pod));
    if (!pod || pod.deleteBy !== undefined) return 'it is terminating';
    const { owner } = pod;
    if (!owner || owner.kind === 'Node') return 'no controller would replace it';
    if (owner.kind === 'DaemonSet') return 'it belongs to a DaemonSet';
    if (pod.job && !pod.job.elastic && !this.limits.jobs)
      return 'it is a rank of a distributed job; add --jobs to move it';
    if (owner.kind === 'Job' && !this.limits.jobs) return 'it belongs to a Job; add --jobs to move it';
    if (this.moves.length >= this.limits.maxMoves) return 'the plan is full; raise --max-moves';
    const replacement = this.replacementOf(tenant, pod);
    if (!replacement) return 'no better place';

    const from = this.placeOf(tenant);
    const { node, assignment } = replacement;
    const vacated = without(this.cache.gpus.loads(from.node), tenant);
    const joined = joinedBy(node === from.node ? vacated : this.cache.gpus.loads(node), replacement);
    const to = { node, gpus: assignment.uuids, thrashRisk: highestRisk(joined, assignment.uuids) };
    const gain = Math.round((from.thrashRisk - to.thrashRisk) * 1e9) / 1e9;
    if (gain <= 0 || gain < this.limits.minGain) return 'no better place';
    if (highestRisk(vacated, from.gpus) > from.thrashRisk) return 'its leaving would not relieve the GPU';
    const budget = violatedBudget(this.snapshot.budgets, [...this.moved, pod]);
    if (budget) return `the disruption budget ${budget.name} allows no more`;

    this.cache.gpus.put(replacement);
    this.cache.pods.observe({ ...pod, node });
    this.nodeFilters.move(pod, from.node, node);
    this.moved.push(pod);
    this.moves.push({ pod: pod.ref, owner: { kind: owner.kind, name: owner.name, uid: owner.uid }, from, to });
    return undefined;
  }

  /**
   * Where the extender would put the replacement. Some controllers wait for the old pod to go and some do not, so both
   * must lead to one place. The replacement is placed by what it declares, but inherits the old pod's measurements.
   */
  private replacementOf(tenant: Tenant, pod: WorkloadPod): Tenant | undefined {
    if (pod.reading.kind !== 'request') return undefined;
    const scorer = new Scorer(pod.reading.request, this.policy);
    const { gpus } = this.cache;
    const before = this.nodeFilters.feasibleNodes(pod).map((node) => evaluateNode(scorer, node, gpus.loads(node)));
    const vacated = evaluateNode(scorer, tenant.node, without(gpus.loads(tenant.node), tenant));
    const after = before.map((each) => (each.node === tenant.node ? vacated : each));
    const [early, late] = [before, after].map((each) =>
      bestOf(scorer, this.policy.strategy === 'pack' ? this.stranding.weigh(each, pod.host) : each),
    );
    // No move is worth making a rank take turns.
    if (early?.fit?.stalls) return undefined;
    if (!early?.fit || early.node !== late?.node || !isDeepStrictEqual(early.fit.uuids, late.fit?.uuids))
      return undefined;
    const assignment = { uuids: early.fit.uuids, share: pod.reading.request };
    return { ...tenant, node: early.node, assignment };
  }
}

/** Each move is planned on the cluster as the moves before it leave it. No pod moves twice. */
export function planRebalance(snapshot: Snapshot, policy: Policy, limits: RebalanceLimits): RebalancePlan {
  const planner = new Planner(snapshot, policy, limits);
  const refused = planner.contended().flatMap((tenant) => {
    const reason = planner.isContended(tenant) ? planner.tryMove(tenant) : undefined;
    return reason === undefined ? [] : { tenant, reason };
  });
  const stays = refused
    .filter(({ tenant }) => planner.isContended(tenant))
    .map(({ tenant, reason }) => ({ pod: tenant.pod, from: planner.placeOf(tenant), reason }));
  return { moves: planner.moves, stays };
}
