import { isReleased } from '../../model/driver-state.js';
import { formatPercent } from '../../model/fraction.js';
import { CONTEXT_MEMORY, usableBytes } from '../../model/inventory.js';
import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { hasPercentage } from '../../model/percentage.js';
import { formatSize, GiB, MiB } from '../../model/size.js';
import { quote } from '../../model/user-error.js';
import { exclusionOf } from './gpu-model.js';
import { isUnresolvable, type Scorer, type UnfitReason } from './scorer.js';
import { isFullBesideUnswappable, unswappableSize } from './unswappable.js';
import { demandOn, memoryOn, type GpuLoad } from '../cache/gpu-load.js';
import type { NodeEvaluation } from './node-fit.js';

// kube-scheduler counts nodes by equal wording and prints the count first. So the numbers here are those of the
// pod and of the limit, never a node's present use.

export interface Refusal {
  reason: string;
  /** Preemption would not help. */
  unresolvable: boolean;
}

/** By node. */
export type Refusals = Map<string, Refusal>;

/** Every refusal that a change in the cluster can lift has this text. A new leader looks for it in pods' conditions. */
const MARK = 'shared GPU';

export function quotesRefusal(schedulerMessage: string | undefined): boolean {
  return schedulerMessage?.includes(MARK) ?? false;
}

/** A "16 GB" card has a little less, which rounding would hide. The result can be typed as a request. */
function exactSize(bytes: number): string {
  return bytes % GiB === 0 ? formatSize(bytes) : `${Math.floor(bytes / MiB)}Mi`;
}

export function describeUnfit({ request, policy }: Scorer, load: GpuLoad, unfit: UnfitReason): string {
  const { gpu } = load;
  const size = exactSize(gpu.memoryBytes);
  const room = gpu.reservedBytes ? `the ${exactSize(usableBytes(gpu))} that the driver leaves of ${size}` : size;
  const more = `${formatSize(memoryOn(gpu, request))} more`;
  switch (unfit) {
    case 'unhealthy':
      return isReleased(gpu) ? 'the GPU is released for maintenance' : 'the GPU is unhealthy';
    case 'model': {
      const excluded = exclusionOf(request, gpu.model);
      if (excluded !== undefined) return `the model is excluded by ${quote(`!${excluded}`)}`;
      return `the model is not ${request.models.map(quote).join(' or ')}`;
    }
    case 'size': {
      if (request.memoryFraction !== undefined) {
        const share = `the ${exactSize(memoryOn(gpu, request))} that ${formatPercent(request.memoryFraction)} gives of ${size}`;
        return `a working set of ${formatSize(request.workingSet ?? 0)} is more than ${share}: lower ${KEYS.workingSet} to that`;
      }
      const key = request.memory === undefined ? KEYS.workingSet : KEYS.memory;
      const asked = formatSize(request.memory ?? request.workingSet ?? 0);
      return `${asked} is more than the GPU's ${size}: lower ${key} to that`;
    }
    case 'unswappableSize': {
      const fix = `lower ${KEYS.memory} to ${exactSize(unswappableSize(gpu))}`;
      return `${formatSize(memoryOn(gpu, request))} without swap and a CUDA context would not fit in ${room}: ${fix}`;
    }
    case 'exclusive':
      return "the GPU's compute mode is EXCLUSIVE_PROCESS and it has a tenant";
    case 'tenants':
      return `the number of tenants would exceed ${policy.maxTenantsPerGpu}`;
    case 'contexts':
      return `another CUDA context of ${formatSize(CONTEXT_MEMORY)} would not fit in ${room}`;
    case 'swap':
      return `${more} and a CUDA context would not fit in ${room} and ${gpu.managedMemory ? 'the policy forbids swapping' : 'the GPU cannot swap'}`;
    case 'declared':
      return `${more} would make declared memory exceed ${policy.maxOversubscription} times the GPU's ${size}`;
    case 'declaredSwappable':
      return `${more} would make swappable memory exceed ${policy.maxOversubscription} times what unswappable memory leaves of ${size}`;
    case 'ownUnswappable':
      if ((request.memory ?? request.memoryFraction) === undefined)
        return `a pod without swap needs an empty GPU unless it sets ${KEYS.memory}`;
      return load.demands.length > 0
        ? `${more} without swap would leave another pod too little of ${room} for its working set`
        : `${more} without swap and a CUDA context would not fit beside other unswappable memory in ${room}`;
    case 'tenantUnswappable':
      return isFullBesideUnswappable(load)
        ? `unswappable memory leaves no room for another CUDA context in ${room}`
        : `a working set of ${formatSize(demandOn(gpu, request).workingSet)} would not fit beside unswappable memory in ${room}`;
    case 'ownGroup':
      return (request.memory ?? request.workingSet) === undefined && !hasPercentage(request)
        ? `a pod with ${KEYS.group} needs an empty GPU unless it sets ${KEYS.memory}`
        : `a pod with ${KEYS.group} must not take turns, and would not fit at once with the other pods in ${room}: ask for less memory, or remove the annotation`;
    case 'tenantGroup':
      return `another pod has ${KEYS.group} and must not take turns, and this pod would not fit beside it in ${room}: set a lower ${KEYS.memory}`;
    case 'policyRisk':
      return `thrash risk would exceed the policy's limit of ${formatPercent(policy.maxThrashRisk)}`;
    case 'ownRisk':
      return `thrash risk would exceed this pod's limit of ${formatPercent(request.maxThrashRisk ?? 1)}`;
    case 'tenantRisk':
      return `thrash risk would exceed another pod's limit of ${formatPercent(load.riskCeiling)}`;
  }
}

/** Caches each scorer's messages, since a full cluster has the same few on every GPU. */
const worded = new WeakMap<Scorer, { unfit: UnfitReason; load: GpuLoad; text: string }[]>();

/** Whether `describeUnfit` gives the same text for both GPUs. */
function areAlike(unfit: UnfitReason, one: GpuLoad, other: GpuLoad): boolean {
  if (unfit === 'unhealthy') return isReleased(one.gpu) === isReleased(other.gpu);
  if (unfit === 'model') return one.gpu.model === other.gpu.model;
  if (unfit === 'tenantRisk') return one.riskCeiling === other.riskCeiling;
  if (unfit === 'ownUnswappable' && one.demands.length > 0 !== other.demands.length > 0) return false;
  if (unfit === 'tenantUnswappable' && isFullBesideUnswappable(one) !== isFullBesideUnswappable(other)) return false;
  return (['memoryBytes', 'reservedBytes', 'managedMemory'] as const).every((key) => one.gpu[key] === other.gpu[key]);
}

function describeOnce(scorer: Scorer, load: GpuLoad, unfit: UnfitReason): string {
  const known = worded.get(scorer) ?? [];
  const same = known.find((each) => each.unfit === unfit && areAlike(unfit, each.load, load));
  if (same) return same.text;
  const text = describeUnfit(scorer, load, unfit);
  worded.set(scorer, [...known, { unfit, load, text }]);
  return text;
}

export function describeRefusal(scorer: Scorer, { gpus }: NodeEvaluation): Refusal {
  const wanted = scorer.request.gpus;
  if (gpus.length === 0) return { reason: `node(s) had no ${MARK}`, unresolvable: true };
  if (gpus.length < wanted) return { reason: `node(s) had fewer than ${wanted} ${MARK}s`, unresolvable: true };
  const causes = new Set<string>();
  for (const { load, unfit } of gpus) if (unfit) causes.add(describeOnce(scorer, load, unfit));
  const lack = wanted === 1 ? `no suitable ${MARK}` : `fewer than ${wanted} suitable ${MARK}s`;
  return {
    reason: `node(s) had ${lack} (${[...causes].sort().join('; ')})`,
    unresolvable: gpus.filter(({ unfit }) => !isUnresolvable(unfit)).length < wanted,
  };
}

export function invalidRequest(errors: string[]): Refusal {
  return { reason: `node(s) could not read the pod's request (${errors.join('; ')})`, unresolvable: true };
}

export function boundElsewhere(node: string): Refusal {
  return { reason: `node(s) had to wait for the outcome of a bind to a ${MARK} of ${node}`, unresolvable: true };
}
