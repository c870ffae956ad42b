import type { HostResources } from '../../model/host-resources.js';
import { usableBytes } from '../../model/inventory.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import { thrashRisk } from '../scoring/thrash-risk.js';
import type { PodUsage } from '../../model/usage.js';
import type { Fleet } from '../cache/gpu-cache.js';
import { Judge, type GpuVerdict } from '../scoring/scorer.js';
import type { Ledger } from '../scheduler-cache.js';
import { demandOn, memoryOn, type GpuLoad, type TenantState } from '../cache/gpu-load.js';
import { bestOf, judgeNode, scoreOf, type NodeVerdict } from '../scoring/node-fit.js';
import { describeObstacle, describeRefusal } from '../scoring/filter-failure.js';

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

function reportLoad({ gpu, tenants, demands, declaredBytes }: GpuLoad): GpuReport {
  const { uuid, index, model, memoryBytes, healthy, problem } = gpu;
  return {
    ...{ uuid, index, model, memoryBytes, healthy, problem, declaredBytes },
    oversubscription: declaredBytes / memoryBytes,
    thrashRisk: thrashRisk(demands, usableBytes(gpu)),
    tenants: tenants.map(({ pod: { namespace, name }, state, assignment: { share }, usage }) => ({
      ...{ namespace, name, state },
      memoryBytes: memoryOn(gpu, share),
      workingSetBytes: demandOn(gpu, share).workingSet,
      activity: share.activity,
      measured: usage,
    })),
  };
}

function reportGpu(judge: Judge, verdict: GpuVerdict, { fit }: NodeVerdict): GpuReport {
  const { load, obstacle } = verdict;
  return {
    ...reportLoad(load),
    oversubscriptionWithPod: verdict.fullness,
    thrashRiskWithPod: judge.riskOn(load),
    chosen: fit?.uuids.includes(load.gpu.uuid) ?? false,
    score: obstacle ? 0 : judge.score(verdict),
    reason: obstacle && describeObstacle(judge, load, obstacle),
  };
}

/** What a pod's request does not tell. */
interface Setting {
  weigh?: (verdicts: readonly NodeVerdict[]) => readonly NodeVerdict[];
  isOffered?: (node: string) => boolean;
}

function reportNodes(fleet: Fleet, judge: Judge, { weigh, isOffered }: Setting): NodeReport[] {
  const byGpus = fleet.nodes().map((node) => judgeNode(judge, node, fleet.loads(node)));
  const verdicts = weigh?.(byGpus) ?? byGpus;
  const best = bestOf(
    judge,
    verdicts.filter(({ node }) => isOffered?.(node) ?? true),
  );
  return verdicts.map((verdict) => ({
    name: verdict.node,
    score: scoreOf(judge, verdict, best),
    reason: verdict.fit ? undefined : describeRefusal(judge, verdict).reason.replace('node(s) had ', ''),
    gpus: verdict.gpus.map((gpu) => reportGpu(judge, gpu, verdict)),
  }));
}

/** Stranding, where prioritize weighs it. That takes the pod's requests for CPU and RAM. */
export function weigherOf({ policy, stranding }: Ledger, host: HostResources | undefined): Setting['weigh'] {
  return host && policy.strategy === 'pack' ? (verdicts) => stranding.weigh(verdicts, host) : undefined;
}

/** Every GPU as it stands, and what filter and prioritize would say to `request`. Nothing is held for it. */
export function reportScores(fleet: Fleet, policy: Policy, request?: GpuRequest, setting: Setting = {}): ScoresReport {
  const nodes = request
    ? reportNodes(fleet, new Judge(request, policy), setting)
    : fleet.nodes().map((name) => ({ name, gpus: fleet.loads(name).map(reportLoad) }));
  return { version: 1, policy, request, nodes };
}
