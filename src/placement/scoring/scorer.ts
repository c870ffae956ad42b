import { CONTEXT_MEMORY, usableBytes, type Gpu, type GpuSize } from '../../model/inventory.js';
import { declaredMemoryOn } from '../../model/percentage.js';
import type { Policy } from '../../model/policy.js';
import type { GpuRequest } from '../../model/request.js';
import { stallsIfCrowded } from '../groups/stalls.js';
import { contentionAt, timeWanted } from './contention.js';
import { thrashRisk } from './thrash-risk.js';
import { isCrowdedOut, unswappableRoom, unswappableSize } from './unswappable.js';
import { isChosenModel } from './gpu-model.js';
import { asDeclared, demandOn, memoryOn, workingSetOn, type GpuLoad } from '../cache/gpu-load.js';

/** These reasons would remain on an empty GPU, so preemption cannot help. */
const UNRESOLVABLE = ['unhealthy', 'model', 'size', 'unswappableSize'] as const;

export type UnfitReason =
  | (typeof UNRESOLVABLE)[number]
  | 'exclusive'
  | 'tenants'
  | 'contexts'
  | 'swap'
  | 'declared'
  | 'declaredSwappable'
  | 'ownUnswappable'
  | 'tenantUnswappable'
  | 'ownGroup'
  | 'tenantGroup'
  | 'policyRisk'
  | 'ownRisk'
  | 'tenantRisk';

export function isUnresolvable(unfit: UnfitReason | undefined): boolean {
  return UNRESOLVABLE.some((unresolvable) => unresolvable === unfit);
}

/** How good a place would be with the pod in it. */
export interface RawScore {
  risk: number;
  /** The share of the GPU's time that its tenants would want beyond all of it. */
  contention: number;
  /** Declared memory as a multiple of the GPU's size. */
  fullness: number;
  /** GPUs that the node would newly lack the CPU or RAM to use, or lose to large pods. Negative if the pod puts such GPU to use. */
  stranded?: number;
  /** Distributed jobs in which a rank would have to take turns. It outweighs all else. Absent if none. */
  stalls?: number;
}

/** GPU that is left free beside the pod costs as much as GPU that is stranded on its node. */
const tightness = ({ fullness, stranded = 0 }: RawScore): number => fullness - stranded;

const crowding = ({ fullness, stranded = 0 }: RawScore): number => fullness + stranded;

/** No risk is a band of its own, and the others are 10% wide. */
const bandOf = ({ risk }: RawScore): number => (risk > 0 ? Math.floor(risk * 10) : -1);

const quarterOf = (share: number): number => Math.max(0, Math.min(3, Math.floor(share * 4)));

export interface GpuEvaluation extends RawScore {
  load: GpuLoad;
  /** Absent if the pod may go there. */
  unfit?: UnfitReason;
}

/** The most memory that a GPU's tenants may declare once there is one more, and the reason given to a pod that exceeds it. */
export function limitOn(
  { gpu, tenants, unswappableBytes }: GpuLoad,
  policy: Policy,
): { bytes: number; unfit?: UnfitReason } {
  if (tenants.length === 0) return { bytes: Infinity };
  if (gpu.exclusive) return { bytes: -Infinity, unfit: 'exclusive' };
  if (tenants.length >= policy.maxTenantsPerGpu) return { bytes: -Infinity, unfit: 'tenants' };
  const room = usableBytes(gpu) - (tenants.length + 1) * CONTEXT_MEMORY;
  if (room <= 0) return { bytes: -Infinity, unfit: 'contexts' };
  if (policy.maxOversubscription === 1 || !gpu.managedMemory) return { bytes: room, unfit: 'swap' };
  // Only what unswappable memory leaves of the GPU is oversubscribed.
  const bytes = unswappableBytes + policy.maxOversubscription * (gpu.memoryBytes - unswappableBytes);
  return { bytes, unfit: unswappableBytes > 0 ? 'declaredSwappable' : 'declared' };
}

/** The most that one more tenant without swap may declare before the others exceed the policy's oversubscription. */
export function unswappableLimitOn({ gpu, declaredBytes, unswappableBytes }: GpuLoad, policy: Policy): number {
  return gpu.memoryBytes - unswappableBytes - (declaredBytes - unswappableBytes) / policy.maxOversubscription;
}

/** Filters and scores GPUs for one request. */
export class Scorer {
  private readonly acceptedModels = new Map<string, boolean>();

  constructor(
    readonly request: GpuRequest,
    readonly policy: Policy,
  ) {}

  evaluate(load: GpuLoad): GpuEvaluation {
    const { gpu } = load;
    const declared = load.declaredBytes + memoryOn(gpu, this.request);
    const fullness = declared / gpu.memoryBytes;
    const unfit = this.unresolvableReason(gpu) ?? this.sizeReason(gpu) ?? this.capacityReason(load, declared);
    const contention = this.contentionBeside(load.activity);
    if (unfit) return { load, fullness, contention, risk: NaN, unfit };
    const risk = this.riskOn(load);
    return { load, fullness, contention, risk, unfit: this.riskReason(load, risk), stalls: this.stallsOn(load) };
  }

  /** `activity` is that of the GPU's tenants together. */
  contentionBeside(activity: number): number {
    return contentionAt(activity + timeWanted(this.request.activity, this.request.compute));
  }

  riskOn(load: GpuLoad, declared = this.isPromisedNoRisk(load.riskCeiling)): number {
    const { request } = this;
    const { gpu, demands, sharedBytes } = declared ? asDeclared(load) : load;
    if (request.swap === false) return thrashRisk(demands, sharedBytes - memoryOn(gpu, request) - CONTEXT_MEMORY);
    return demands.length === 0 ? 0 : thrashRisk([...demands, demandOn(gpu, request)], sharedBytes);
  }

  /**
   * For sorting, best first. Riskless places go by contention, then by the policy's strategy. Risks within one band are
   * as good as equal, and the emptier place wins: it has the less to swap if its tenants are busy at the same hours.
   */
  readonly compare = (a: RawScore, b: RawScore): number => {
    if (a.stalls !== b.stalls) return (a.stalls ?? 0) - (b.stalls ?? 0);
    if (a.risk > 0 || b.risk > 0) return bandOf(a) - bandOf(b) || crowding(a) - crowding(b) || a.risk - b.risk;
    if (a.contention !== b.contention) return a.contention - b.contention;
    return this.policy.strategy === 'pack' ? tightness(b) - tightness(a) : a.fullness - b.fullness;
  };

  /** 1 to 5 with some risk, 5 with only contention, 6 to 9 with neither. It never disagrees with `compare`. */
  score(raw: RawScore): number {
    if (raw.stalls) return 1;
    const { risk, fullness } = raw;
    if (risk > 0) return Math.max(1, 5 - Math.floor(risk * 5));
    if (raw.contention > 0) return 5;
    return this.policy.strategy === 'pack' ? 6 + quarterOf(tightness(raw)) : 9 - quarterOf(fullness);
  }

  /** Pods may yet grow to what they declared, so a ceiling of zero cannot rest on what they have used so far. */
  isPromisedNoRisk(riskCeiling: number): boolean {
    return riskCeiling === 0 || this.request.maxThrashRisk === 0 || this.policy.maxThrashRisk === 0;
  }

  unresolvableReason(gpu: Pick<Gpu, 'model' | 'healthy'> & GpuSize): UnfitReason | undefined {
    if (!this.acceptsModel(gpu.model)) return 'model';
    if (!gpu.healthy) return 'unhealthy';
    const { swap, memory, memoryFraction, workingSet = 0 } = this.request;
    if (swap === false) return undefined;
    if (memoryFraction !== undefined) return workingSet > memoryOn(gpu, this.request) ? 'size' : undefined;
    return (memory ?? workingSet) > gpu.memoryBytes ? 'size' : undefined;
  }

  private capacityReason(load: GpuLoad, declared: number): UnfitReason | undefined {
    const { bytes, unfit } = limitOn(load, this.policy);
    const overLimit = declared > bytes ? unfit : undefined;
    if (bytes === -Infinity || (load.unswappableBytes === 0 && this.request.swap !== false)) return overLimit;
    const reason = this.unswappableReason(load) ?? overLimit;
    if (reason !== undefined || this.request.swap !== false) return reason;
    return memoryOn(load.gpu, this.request) > unswappableLimitOn(load, this.policy) ? 'declaredSwappable' : undefined;
  }

  private unswappableReason(load: GpuLoad): UnfitReason | undefined {
    const { request } = this;
    if (request.swap !== false) {
      return isCrowdedOut(workingSetOn(load.gpu, request), load) ? 'tenantUnswappable' : undefined;
    }
    return load.tenants.length > 0 && memoryOn(load.gpu, request) > unswappableRoom(load)
      ? 'ownUnswappable'
      : undefined;
  }

  /** Without swap, memory must fit beside the pod's context. A pod that declares none takes what an empty GPU has. */
  private sizeReason(gpu: Gpu): UnfitReason | undefined {
    if (this.request.swap !== false) return undefined;
    return (declaredMemoryOn(gpu, this.request) ?? 0) > unswappableSize(gpu) ? 'unswappableSize' : undefined;
  }

  private stallsOn(load: GpuLoad): number | undefined {
    if (!this.request.rank && !load.hasRank) return undefined;
    return (this.riskOn(load, true) > 0 && stallsIfCrowded(this.request, load)) || undefined;
  }

  private riskReason({ riskCeiling, hasGroup }: GpuLoad, risk: number): UnfitReason | undefined {
    if (risk > 0 && this.request.group !== undefined) return 'ownGroup';
    if (risk > 0 && hasGroup) return 'tenantGroup';
    if (risk > (this.request.maxThrashRisk ?? 1)) return 'ownRisk';
    if (risk > this.policy.maxThrashRisk) return 'policyRisk';
    return risk > riskCeiling ? 'tenantRisk' : undefined;
  }

  private acceptsModel(model: string): boolean {
    const { models, excludedModels } = this.request;
    if (models.length === 0 && !excludedModels) return true;
    const accepted = this.acceptedModels.get(model) ?? isChosenModel(this.request, model);
    this.acceptedModels.set(model, accepted);
    return accepted;
  }
}
