// Reads the resource gpubaton.io/memory as a way to opt in. It becomes annotations, which are all that placement reads.
import { chargedMemory, formatBytes, memoryLimitOf, totalMemory } from '../model/memory-resource.js';
import { MEMORY_RESOURCE, REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS, type Annotations } from '../model/names.js';
import { parseQuantity, wholeQuantity } from '../model/quantity.js';
import { readRequest } from '../model/request.js';
import { MiB } from '../model/size.js';
import { quote } from '../model/user-error.js';
import { countOf } from '../model/words.js';
import type { Mutation } from './mutation.js';
import { allContainers, shapeProblems, type Container, type PodSpec } from './pod.js';
import { parseRecord, type InjectionRecord } from './record.js';

export interface ResourceReading {
  /** The pod's annotations, with those that its resource stands for. */
  annotations: Annotations;
  /** Those of them that the user did not write. */
  implied: Record<string, string>;
  /** What to set on the pod or, where undefined, to remove, for it to have `annotations`. */
  changes: Record<string, string | undefined>;
  errors: string[];
  warnings: string[];
}

/** A shallow copy of the spec without the resource, in those containers that `pick` chooses. */
export function withoutMemoryResource(spec: PodSpec, pick: (container: Container) => boolean = () => true): PodSpec {
  const without = (amounts: Record<string, string | number> | null | undefined): typeof amounts =>
    amounts && Object.fromEntries(Object.entries(amounts).filter(([name]) => name !== MEMORY_RESOURCE));
  const strip = (container: Container): Container => {
    const { resources } = container;
    if (!resources || !pick(container)) return container;
    return { ...container, resources: { requests: without(resources.requests), limits: without(resources.limits) } };
  };
  return { ...spec, containers: spec.containers.map(strip), initContainers: spec.initContainers?.map(strip) };
}

/** An amount that was changed in a copy of the pod is the user's own from then on. */
export const hasAddedMemory = (container: Container, { memoryResource: added }: Partial<InjectionRecord>): boolean =>
  container.name === added?.container && memoryLimitOf(container) === wholeQuantity(added.bytes);

/** The spec with only the amounts that the user wrote. */
export const asWritten = (spec: PodSpec, record: Partial<InjectionRecord>): PodSpec =>
  withoutMemoryResource(spec, (container) => hasAddedMemory(container, record));

function amountErrors(container: Container): string[] {
  const { requests, limits } = container.resources ?? {};
  const [request, limit] = [requests?.[MEMORY_RESOURCE], limits?.[MEMORY_RESOURCE]];
  const amount = memoryLimitOf(container);
  const subject = `container ${quote(container.name)}`;
  if (request !== undefined && parseQuantity(request) !== amount) {
    const has = limit === undefined ? 'no limit for it' : `a limit of ${limit}`;
    return [`${subject} requests ${MEMORY_RESOURCE}: ${request}, but has ${has}; write it under limits alone`];
  }
  const asks = `${subject} asks for ${MEMORY_RESOURCE}: ${limit ?? 0}`;
  if (amount > 0n && amount < wholeQuantity(MiB)) {
    return [`${asks}, which is less than 1Mi, since the resource is in bytes; write a size such as "512Mi" or "8Gi"`];
  }
  if (amount % wholeQuantity(1) === 0n) return [];
  return [`${asks}, which is not a whole number of bytes; write "${amount / wholeQuantity(MiB) + 1n}Mi"`];
}

/** The total is split evenly over the pod's GPUs, and the containers that ask for it get them. */
function impliedBy(spec: PodSpec, written: Annotations): Record<string, string> {
  const total = chargedMemory(spec);
  if (total === 0 || KEYS.memory in written) return {};
  const counted = readRequest({ [KEYS.share]: 'true', [KEYS.gpus]: written[KEYS.gpus] ?? '1' });
  const gpus = counted.kind === 'request' ? counted.request.gpus : 1;
  const asking = allContainers(spec).filter((container) => memoryLimitOf(container) > 0n);
  const isDefault = asking.length === spec.containers.length && asking.every((each) => spec.containers.includes(each));
  return {
    [KEYS.memory]: formatBytes(Math.floor(total / gpus)),
    ...(!isDefault && !(KEYS.containers in written) && { [KEYS.containers]: asking.map(({ name }) => name).join(',') }),
  };
}

/** Annotations that an earlier reading implied are worked out afresh, so that a copy follows an edited resource. */
export function readMemoryResource(pod: Record<string, unknown>, current: Annotations): ResourceReading {
  const unchanged = { annotations: current, implied: {}, changes: {}, errors: [], warnings: [] };
  if (shapeProblems(pod).length > 0) return unchanged;
  const record: Partial<InjectionRecord> = parseRecord(current[WRITTEN_ANNOTATIONS.injected] ?? '') ?? {};
  const spec = asWritten(pod.spec as PodSpec, record);
  const isImplied = ([key, value]: [string, string]): boolean =>
    (key === KEYS.memory || key === KEYS.containers) && record.implied?.[key] === value;
  const written = Object.fromEntries(Object.entries(current).filter((entry) => !isImplied(entry)));
  const stale = Object.fromEntries(
    Object.entries(current)
      .filter(isImplied)
      .map(([key]) => [key, undefined]),
  );

  if (KEYS.share in written && readRequest(written).kind === 'none') {
    const unused = `the resource ${MEMORY_RESOURCE} gives no GPU with ${KEYS.share}: "false", and no node offers it; remove one of them`;
    return { ...unchanged, annotations: written, changes: stale, warnings: chargedMemory(spec) > 0 ? [unused] : [] };
  }
  const errors = allContainers(spec).flatMap(amountErrors);
  if (errors.length > 0) return { ...unchanged, errors };
  const implied = impliedBy(spec, written);
  return { annotations: { ...written, ...implied }, implied, changes: { ...stale, ...implied }, errors, warnings: [] };
}

type AskingPod = Pick<Mutation, 'spec' | 'request' | 'annotations' | 'before' | 'settings'>;

export const gpuBytesOf = ({ settings }: AskingPod): number => settings.wholeGpuMemory ?? settings.wholeGpuSwap;

/** A pod that asks both ways must ask for the same. A percentage may be rounded up, since its size is only nominal. */
export function memoryResourceConflicts(mutation: AskingPod): string[] {
  const { spec, request, before, annotations } = mutation;
  const charged = chargedMemory(asWritten(spec, before));
  if (!request || charged === 0) return [];
  const total = totalMemory(request, gpuBytesOf(mutation));
  if (charged >= total && (request.memory === undefined || charged < total + request.gpus)) return [];
  return [
    `${KEYS.memory}: the annotation asks for ${annotations[KEYS.memory] ?? ''} of ${countOf(request.gpus, 'GPU')}, which counts ` +
      `as ${formatBytes(total)}, but the containers' limits for the resource add up to ${formatBytes(charged)}; ` +
      `remove the annotation, or write the limit ${formatBytes(total)} in one container`,
  ];
}
