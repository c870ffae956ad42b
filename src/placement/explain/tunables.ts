import { formatPercent } from '../../model/fraction.js';
import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { hasPercentage, nominalMemory } from '../../model/percentage.js';
import { MAX_TENANTS, type Policy } from '../../model/policy.js';
import { parseActivity, type GpuRequest } from '../../model/request.js';
import { GiB, MiB } from '../../model/size.js';

/** A request and a policy to try out. */
export interface WhatIf {
  request: GpuRequest;
  policy: Policy;
}

/** One value of one setting. */
export interface TunableValue {
  /** As it would be typed; null to remove the annotation. */
  value: string | null;
  apply(whatIf: WhatIf): WhatIf;
}

/** A setting that could be changed. */
export interface Tunable {
  key: string;
  /** From the smallest change to the largest. */
  steps: TunableValue[];
}

const SIZE_STEP = 256 * MiB;
const MAX_OVERSUBSCRIPTION = 32;

/** The multiples of `step` above `low`, up to `high`. */
function multiples(step: number, low: number, high: number): number[] {
  const first = Math.floor(low / step) + 1;
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) }, (_, index) => (first + index) * step);
}

const sizesBelow = (bytes: number): number[] => multiples(SIZE_STEP, 0, bytes - 1).reverse();
const PERCENTS = multiples(1, 0, 100).map((percent) => percent / 100);
const risksAbove = (risk: number): number[] => PERCENTS.filter((each) => each > risk);
const typedSize = (bytes: number): string => `${bytes / GiB}Gi`;

function ofPod(value: string | null, change: (request: GpuRequest) => Partial<GpuRequest>): TunableValue {
  return { value, apply: ({ request, policy }) => ({ request: { ...request, ...change(request) }, policy }) };
}

/** The lower values of the memory and of the working set. */
function sizeSteps(request: GpuRequest, largestGpu: number): [TunableValue[], TunableValue[]] {
  const memory = nominalMemory(request, largestGpu + 1);
  const lowerMemory = (bytes: number): TunableValue =>
    ofPod(typedSize(bytes), ({ workingSet }) => ({
      memory: bytes,
      memoryFraction: undefined,
      workingSet: workingSet && Math.min(workingSet, bytes),
    }));
  const lowerWorkingSet = (bytes: number): TunableValue =>
    ofPod(typedSize(bytes), ({ memory = bytes }) => ({ workingSet: Math.min(memory, bytes) }));
  const below = (bytes: number): number[] => sizesBelow(Math.min(bytes, largestGpu + 1));
  return [below(memory).map(lowerMemory), below(request.workingSet ?? memory).map(lowerWorkingSet)];
}

/** The lower values of the memory and of the working set, for a pod that wrote percentages. */
function percentageSteps(request: GpuRequest): [TunableValue[], TunableValue[]] {
  const { memoryFraction = 1, workingSetFraction = memoryFraction } = request;
  const lowerMemory = (share: number): TunableValue =>
    ofPod(formatPercent(share), ({ workingSetFraction }) => ({
      memoryFraction: share,
      workingSetFraction: workingSetFraction && Math.min(workingSetFraction, share),
    }));
  const lowerWorkingSet = (share: number): TunableValue =>
    ofPod(formatPercent(share), ({ memoryFraction = share }) => ({
      workingSetFraction: Math.min(memoryFraction, share),
    }));
  const below = (share: number): number[] => PERCENTS.filter((each) => each < share).reverse();
  return [below(memoryFraction).map(lowerMemory), below(workingSetFraction).map(lowerWorkingSet)];
}

/** The settings that cost the pod least come last. */
export function podTunables(request: GpuRequest, largestGpu: number): Tunable[] {
  const { activity, maxThrashRisk = 1, gpus, models, excludedModels, swap, group } = request;
  const ceilings = group === undefined ? risksAbove(maxThrashRisk) : [];
  const ungrouped = ofPod(null, () => ({ group: undefined, maxThrashRisk: undefined }));
  const anyModel = ofPod(null, () => ({ models: [], excludedModels: undefined }));
  const inPercent = hasPercentage(request) && request.workingSet === undefined;
  const [memories, workingSets] = inPercent ? percentageSteps(request) : sizeSteps(request, largestGpu);
  const calmer = ['inference', 'interactive'].filter((name) => parseActivity(name) < activity);
  const fewerGpus = multiples(1, 0, gpus - 1).reverse();
  return [
    { key: KEYS.group, steps: group === undefined ? [] : [ungrouped] },
    { key: KEYS.swap, steps: swap === false ? [ofPod(null, () => ({ swap: undefined }))] : [] },
    { key: KEYS.gpus, steps: fewerGpus.map((count) => ofPod(`${count}`, () => ({ gpus: count }))) },
    { key: KEYS.memory, steps: memories },
    { key: KEYS.workingSet, steps: swap === false ? [] : workingSets },
    { key: KEYS.activity, steps: calmer.map((name) => ofPod(name, () => ({ activity: parseActivity(name) }))) },
    {
      key: KEYS.maxThrashRisk,
      steps: ceilings.map((risk) => ofPod(formatPercent(risk), () => ({ maxThrashRisk: risk }))),
    },
    { key: KEYS.gpuModel, steps: models.length > 0 || excludedModels ? [anyModel] : [] },
  ];
}

export function policyTunables(policy: Policy): Tunable[] {
  function tunable(key: keyof Policy, values: number[], format: (value: number) => string = String): Tunable {
    const set = (value: number) => (whatIf: WhatIf) => ({ ...whatIf, policy: { ...whatIf.policy, [key]: value } });
    return { key, steps: values.map((value) => ({ value: format(value), apply: set(value) })) };
  }
  return [
    tunable('maxOversubscription', multiples(0.25, policy.maxOversubscription, MAX_OVERSUBSCRIPTION)),
    tunable('maxThrashRisk', risksAbove(policy.maxThrashRisk), formatPercent),
    tunable('maxTenantsPerGpu', multiples(1, policy.maxTenantsPerGpu, MAX_TENANTS)),
  ];
}
