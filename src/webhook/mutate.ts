import { isRecord } from '../files/values.js';
import { isCdiKey } from '../model/cdi.js';
import {
  BINDING_ANNOTATIONS,
  REQUEST_ANNOTATIONS as KEYS,
  WRITTEN_ANNOTATIONS as WRITTEN,
  type Annotations,
} from '../model/names.js';
import { readRequest, type GpuRequest } from '../model/request.js';
import { leftoverWarnings } from './adoption/leftovers.js';
import { CHECKS } from './checks.js';
import { lostAnnotations, saveAnnotations } from './copies.js';
import { prune } from './edit.js';
import type { Mutation, MutationStep, TargetContainer } from './mutation.js';
import { allContainers, shapeProblems, type PodSpec } from './pod.js';
import { emptyRecord, parseRecord, type InjectionRecord } from './record.js';
import { readMemoryResource } from './resource-request.js';
import type { MutationSettings } from './settings.js';
import { confineCuda } from './steps/cuda-devices.js';
import { markForDriverUpgrades } from './steps/driver-upgrades.js';
import { askForGpuResource } from './steps/gpu-resource.js';
import { chargeMemory } from './steps/memory-resource.js';
import { mountDirectories } from './steps/mounts.js';
import { preloadLibrary } from './steps/preload.js';
import { chooseRuntimeClass } from './steps/runtime-class.js';
import { chooseScheduler, routeThroughBind } from './steps/scheduling.js';
import { reserveSwap } from './steps/swap.js';
import { tolerateTaints } from './steps/tolerations.js';
import { setVariables } from './steps/variables.js';

/** A pod or a pod template, as JSON. */
export type RawPod = Record<string, unknown>;

export type MutationResult = { warnings: string[] } & (
  { allowed: true; pod: RawPod } | { allowed: false; errors: string[] }
);

const STEPS: readonly MutationStep[] = [
  mountDirectories,
  preloadLibrary,
  // The runtime class decides how the variables name GPUs.
  chooseRuntimeClass,
  setVariables,
  confineCuda,
  askForGpuResource,
  chargeMemory,
  markForDriverUpgrades,
  reserveSwap,
  tolerateTaints,
  chooseScheduler,
  routeThroughBind,
];

export const MIRROR_POD = 'kubernetes.io/config.mirror';

function rawAnnotations({ metadata }: RawPod): Record<string, unknown> {
  return isRecord(metadata) && isRecord(metadata.annotations) ? metadata.annotations : {};
}

/** The pod's annotations as the API server reads them, or would if numbers and booleans were in quotes. */
export function annotationsOf(pod: RawPod): Annotations {
  const asText = (value: unknown): string =>
    typeof value === 'object' ? '' : (value as string | number | boolean).toString();
  return Object.fromEntries(Object.entries(rawAnnotations(pod)).map(([key, value]) => [key, asText(value)]));
}

/** Whether the pod asks for a shared GPU, by annotation or by resource. A bad value counts as asking. */
export function optsIn(pod: RawPod): boolean {
  const { annotations, errors } = readMemoryResource(pod, annotationsOf(pod));
  return errors.length > 0 || readRequest(annotations).kind !== 'none';
}

/** Returns a shallow copy, with these annotations set or, where undefined, removed. */
export function annotate(pod: RawPod, changes: Record<string, string | undefined>): RawPod {
  const current = rawAnnotations(pod);
  if (Object.entries(changes).every(([key, value]) => current[key] === value)) return pod;
  const entries = Object.entries({ ...current, ...changes }).filter(([, value]) => value !== undefined);
  const metadata = { ...(pod.metadata as object), annotations: Object.fromEntries(entries) };
  prune(metadata, 'annotations');
  return { ...pod, metadata };
}

/** Only a bind assigns GPUs. A copied or forged assignment would be counted against GPUs that the pod was not given. */
export function withoutAssignment(pod: RawPod): RawPod {
  const keys = Object.keys(rawAnnotations(pod));
  // Beside an assignment, CDI annotations came from the same Binding. Without one, they are not ours to drop.
  const cdi = keys.includes(WRITTEN.assigned) ? keys.filter(isCdiKey) : [];
  return annotate(pod, Object.fromEntries([...BINDING_ANNOTATIONS, ...cdi].map((key) => [key, undefined])));
}

function targetsOf(spec: PodSpec, request: GpuRequest | undefined, record: InjectionRecord): TargetContainer[] {
  const names = request ? (request.containers ?? spec.containers.map(({ name }) => name)) : [];
  return allContainers(spec).flatMap((container) => {
    const before = record.containers.find(({ name }) => name === container.name);
    const after = names.includes(container.name) ? { name: container.name } : undefined;
    return (before ?? after) ? { container, before, after } : [];
  });
}

function earlierRecord(annotations: Annotations, warnings: string[]): InjectionRecord {
  const text = annotations[WRITTEN.injected];
  const record = text === undefined ? emptyRecord() : parseRecord(text);
  if (!record)
    warnings.push(`${WRITTEN.injected} is unreadable, so memory added for swap earlier counts as the pod's own`);
  return record ?? emptyRecord();
}

/** Allows, patches or denies a new pod. The argument is not changed, and a second mutation changes nothing more. */
export function mutatePod(given: RawPod, settings: MutationSettings): MutationResult {
  const original = annotate(given, lostAnnotations(given, annotationsOf(given)));
  const { annotations, implied, ...resource } = readMemoryResource(original, annotationsOf(original));
  const reading = readRequest(annotations);
  const warnings = [...resource.warnings, ...reading.warnings];
  if (BINDING_ANNOTATIONS.some((key) => key in annotations)) {
    warnings.push(`${WRITTEN.assigned} is dropped, since only the scheduler assigns GPUs`);
  }
  const pod = withoutAssignment(original);
  if (MIRROR_POD in annotations) {
    if (reading.kind !== 'none')
      warnings.push('a static pod is never scheduled, so it gets no shared GPU; use a DaemonSet');
    return { allowed: true, pod, warnings };
  }
  if (resource.errors.length > 0) return { allowed: false, errors: resource.errors, warnings: [] };
  if (reading.kind === 'invalid') return { allowed: false, errors: reading.errors, warnings };

  const request = reading.kind === 'request' ? reading.request : undefined;
  const malformed = shapeProblems(pod).map(({ message }) => message);
  if (malformed.length > 0)
    return request ? { allowed: false, errors: malformed, warnings } : { allowed: true, pod, warnings };

  // The raw JSON, since the schema's output would lack the fields that it does not know.
  const spec = structuredClone(pod.spec) as PodSpec;
  const before = earlierRecord(annotations, warnings);
  const targets = targetsOf(spec, request, before);
  const after = { ...emptyRecord(), containers: targets.flatMap((target) => target.after ?? []) };
  const mutation: Mutation = { spec, annotations, request, settings, targets, before, after, warnings };
  if (request) warnings.push(...leftoverWarnings(pod.metadata, annotations, spec));
  const errors = CHECKS.flatMap((check) => check(mutation));
  if (errors.length > 0) return { allowed: false, errors, warnings };

  if (request ?? before.containers.length > 0) for (const step of STEPS) step(mutation);
  const injected = request && JSON.stringify({ ...after, ...(KEYS.memory in implied && { implied }) });
  saveAnnotations(mutation, injected);
  return {
    allowed: true,
    pod: annotate({ ...pod, spec }, { ...resource.changes, [WRITTEN.injected]: injected }),
    warnings,
  };
}
