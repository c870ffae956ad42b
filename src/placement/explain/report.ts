import type { HostResources } from '../../model/host-resources.js';
import type { Gpu } from '../../model/inventory.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import { timeWanted } from '../scoring/contention.js';
import { riskOf } from '../scoring/thrash-risk.js';
import type { PodUsage } from '../../model/usage.js';
import { describeStall } from '../groups/stalls.js';
import { Scorer, type GpuEvaluation } from '../scoring/scorer.js';
import type { Scheduler } from '../scheduler.js';
import { demandOn, memoryOn, unswappableOn, type GpuLoad, type Tenant, type TenantState } from '../cache/gpu-load.js';
import { bestOf, evaluateNode, scoreOf, type NodeEvaluation } from '../scoring/node-fit.js';
import { describeUnfit, describeRefusal } from '../scoring/refusal.js';

interface TenantReport {
  namespace: string;
  name: string;
  state: TenantState;
  memoryBytes: number;
  workingSetBytes: number;
  /** Absent if none. */
  unswappableBytes?: number;
  activity: number;
  /** Its `gpubaton.io/group`. */
  group?: string;
  /** Whether it is, or looks like, a rank of a distributed job. Absent if not. */
  rank?: true;
  /** Its cap on GPU time, if it has one. */
  compute?: number;
  measured?: PodUsage;
}

/** Present when a pod is scored. A score of 0 comes with its reason. */
interface Scored {
  score?: number;
  reason?: string;
}

export interface GpuReport extends Scored {
  uuid: string;
  index: number;
  model: string;
  memoryBytes: number;
  healthy: boolean;
  problem?: string;
  declaredBytes: number;
  /** The part of that which is set aside. Absent if none. */
  unswappableBytes?: number;
  /** Declared memory as a multiple of the GPU's. */
  oversubscription: number;
  thrashRisk: number;
  /** The share of the GPU's time that its tenants want together. Above 1 they contend for compute. */
  activity: number;
  tenants: TenantReport[];
  oversubscriptionWithPod?: number;
  thrashRiskWithPod?: number;
  activityWithPod?: number;
  /** Whether the pod would get this GPU if it came to this node. */
  chosen?: boolean;
  /** Why the GPU scores low for a pod that it would take. */
  warning?: string;
}

export interface NodeReport extends Scored {
  name: string;
  gpus: GpuReport[];
  filterFailure?: string;
  /** The same text, under the other key that the JSON output promises. */
  hindrance?: string;
}

export interface ScoresReport {
  version: 1;
  policy: Policy;
  request?: GpuRequest;
  nodes: NodeReport[];
}

function reportTenant(gpu: Gpu, tenant: Tenant): TenantReport {
  const { pod, state, assignment, usage } = tenant;
  return {
    namespace: pod.namespace,
    name: pod.name,
    state,
    memoryBytes: memoryOn(gpu, assignment.share),
    workingSetBytes: demandOn(gpu, assignment.share).workingSet,
    unswappableBytes: unswappableOn(gpu, tenant) || undefined,
    activity: assignment.share.activity,
    group: assignment.share.group,
    rank: assignment.share.rank,
    compute: assignment.share.compute,
    measured: usage,
  };
}

const rounded = (share: number): number => Math.round(share * 1e6) / 1e6;

function reportLoad(load: GpuLoad): GpuReport {
  const { gpu, tenants, declaredBytes } = load;
  const { uuid, index, model, memoryBytes, healthy, problem } = gpu;
  return {
    ...{ uuid, index, model, memoryBytes, healthy, problem, declaredBytes },
    unswappableBytes: load.unswappableBytes || undefined,
    oversubscription: declaredBytes / memoryBytes,
    thrashRisk: riskOf(load),
    activity: rounded(load.activity),
    tenants: tenants.map((tenant) => reportTenant(gpu, tenant)),
  };
}

function reportGpu(scorer: Scorer, evaluation: GpuEvaluation, { fit }: NodeEvaluation): GpuReport {
  const { load, unfit } = evaluation;
  return {
    ...reportLoad(load),
    oversubscriptionWithPod: evaluation.fullness,
    thrashRiskWithPod: scorer.riskOn(load),
    activityWithPod: rounded(load.activity + timeWanted(scorer.request.activity, scorer.request.compute)),
    chosen: fit?.uuids.includes(load.gpu.uuid) ?? false,
    score: unfit ? 0 : scorer.score(evaluation),
    reason: unfit && describeUnfit(scorer, load, unfit),
    warning: !unfit && evaluation.stalls ? describeStall(scorer.request) : undefined,
  };
}

/** What a pod's GPU request does not tell. */
export interface PodContext {
  /** The pod's requests for CPU and RAM, without which stranding is not scored. */
  host?: HostResources;
  /** The nodes that kube-scheduler's own filters rule out, and why. */
  filterFailures?: ReadonlyMap<string, string>;
}

function reportNodes(scheduler: Scheduler, request: GpuRequest, { host, filterFailures }: PodContext): NodeReport[] {
  const { cache, policy, stranding } = scheduler;
  const scorer = new Scorer(request, policy);
  const byGpus = cache.gpus.nodes().map((node) => evaluateNode(scorer, node, cache.gpus.loads(node)));
  const evaluations = host && policy.strategy === 'pack' ? stranding.weigh(byGpus, host) : byGpus;
  const feasible = evaluations.filter(({ node }) => !filterFailures?.has(node));
  const best = bestOf(scorer, feasible);
  return evaluations.map((evaluation) => ({
    name: evaluation.node,
    score: scoreOf(scorer, evaluation, best),
    reason: evaluation.fit ? undefined : describeRefusal(scorer, evaluation).reason.replace('node(s) had ', ''),
    gpus: evaluation.gpus.map((gpu) => reportGpu(scorer, gpu, evaluation)),
    filterFailure: filterFailures?.get(evaluation.node),
    hindrance: filterFailures?.get(evaluation.node),
  }));
}

/** Reports every GPU's load, and what filter and prioritize would say to `request`. The pod is not assumed. */
export function reportScores(scheduler: Scheduler, request?: GpuRequest, context: PodContext = {}): ScoresReport {
  const { cache, policy } = scheduler;
  const nodes = request
    ? reportNodes(scheduler, request, context)
    : cache.gpus.nodes().map((name) => ({ name, gpus: cache.gpus.loads(name).map(reportLoad) }));
  return { version: 1, policy, request, nodes };
}
