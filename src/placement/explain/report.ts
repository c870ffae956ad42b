import type { HostResources } from '../../model/host-resources.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import { riskOf } from '../scoring/thrash-risk.js';
import type { PodUsage } from '../../model/usage.js';
import type { GpuCache } from '../cache/gpu-cache.js';
import { Scorer, type GpuEvaluation } from '../scoring/scorer.js';
import type { Scheduler } from '../scheduler.js';
import { demandOn, memoryOn, type GpuLoad, type TenantState } from '../cache/gpu-load.js';
import { bestOf, evaluateNode, scoreOf, type NodeEvaluation } from '../scoring/node-fit.js';
import { describeUnfit, describeRefusal } from '../scoring/refusal.js';

interface TenantReport {
  namespace: string;
  name: string;
  state: TenantState;
  memoryBytes: number;
  workingSetBytes: number;
  activity: number;
  measured?: PodUsage;
}

/** Present when a would-be pod was given. A score of 0 comes with its reason. */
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
  /** Declared memory as a multiple of the GPU's. */
  oversubscription: number;
  thrashRisk: number;
  tenants: TenantReport[];
  oversubscriptionWithPod?: number;
  thrashRiskWithPod?: number;
  /** Whether the pod would get this GPU if it came to this node. */
  chosen?: boolean;
}

export interface NodeReport extends Scored {
  name: string;
  gpus: GpuReport[];
}

export interface ScoresReport {
  version: 1;
  policy: Policy;
  request?: GpuRequest;
  nodes: NodeReport[];
}

function reportLoad(load: GpuLoad): GpuReport {
  const { gpu, tenants, declaredBytes } = load;
  const { uuid, index, model, memoryBytes, healthy, problem } = gpu;
  return {
    ...{ uuid, index, model, memoryBytes, healthy, problem, declaredBytes },
    oversubscription: declaredBytes / memoryBytes,
    thrashRisk: riskOf(load),
    tenants: tenants.map(({ pod: { namespace, name }, state, assignment: { share }, usage }) => ({
      ...{ namespace, name, state },
      memoryBytes: memoryOn(gpu, share),
      workingSetBytes: demandOn(gpu, share).workingSet,
      activity: share.activity,
      measured: usage,
    })),
  };
}

function reportGpu(scorer: Scorer, evaluation: GpuEvaluation, { fit }: NodeEvaluation): GpuReport {
  const { load, unfit } = evaluation;
  return {
    ...reportLoad(load),
    oversubscriptionWithPod: evaluation.fullness,
    thrashRiskWithPod: scorer.riskOn(load),
    chosen: fit?.uuids.includes(load.gpu.uuid) ?? false,
    score: unfit ? 0 : scorer.score(evaluation),
    reason: unfit && describeUnfit(scorer, load, unfit),
  };
}

/** What a pod's request does not tell. */
interface Setting {
  weigh?: (evaluations: readonly NodeEvaluation[]) => readonly NodeEvaluation[];
  isOffered?: (node: string) => boolean;
}

function reportNodes(gpuCache: GpuCache, scorer: Scorer, { weigh, isOffered }: Setting): NodeReport[] {
  const byGpus = gpuCache.nodes().map((node) => evaluateNode(scorer, node, gpuCache.loads(node)));
  const evaluations = weigh?.(byGpus) ?? byGpus;
  const best = bestOf(
    scorer,
    evaluations.filter(({ node }) => isOffered?.(node) ?? true),
  );
  return evaluations.map((evaluation) => ({
    name: evaluation.node,
    score: scoreOf(scorer, evaluation, best),
    reason: evaluation.fit ? undefined : describeRefusal(scorer, evaluation).reason.replace('node(s) had ', ''),
    gpus: evaluation.gpus.map((gpu) => reportGpu(scorer, gpu, evaluation)),
  }));
}

/** Stranding, where prioritize weighs it. That takes the pod's requests for CPU and RAM. */
export function weigherOf({ policy, stranding }: Scheduler, host: HostResources | undefined): Setting['weigh'] {
  return host && policy.strategy === 'pack' ? (evaluations) => stranding.weigh(evaluations, host) : undefined;
}

/** Every GPU as it stands, and what filter and prioritize would say to `request`. Nothing is held for it. */
export function reportScores(
  gpuCache: GpuCache,
  policy: Policy,
  request?: GpuRequest,
  setting: Setting = {},
): ScoresReport {
  const nodes = request
    ? reportNodes(gpuCache, new Scorer(request, policy), setting)
    : gpuCache.nodes().map((name) => ({ name, gpus: gpuCache.loads(name).map(reportLoad) }));
  return { version: 1, policy, request, nodes };
}
