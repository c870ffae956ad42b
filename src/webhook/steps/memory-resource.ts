import { chargedMemory, formatBytes, memoryLimitOf, totalMemory } from '../../model/memory-resource.js';
import { MEMORY_RESOURCE, REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { wholeQuantity } from '../../model/quantity.js';
import { countOf } from '../../model/words.js';
import { prune } from '../edit.js';
import type { Mutation } from '../mutation.js';
import { allContainers, type Container } from '../pod.js';
import { asWritten, hasAddedMemory } from '../resource-request.js';

type AskingPod = Pick<Mutation, 'spec' | 'request' | 'annotations' | 'before' | 'settings'>;

const gpuBytesOf = ({ settings }: AskingPod): number => settings.wholeGpuMemory ?? settings.wholeGpuSwap;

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

function setAmount(container: Container, bytes: number | undefined): void {
  if (bytes !== undefined && memoryLimitOf(container) === wholeQuantity(bytes)) return;
  const resources = (container.resources ??= {});
  if (bytes !== undefined) (resources.limits ??= {})[MEMORY_RESOURCE] = '0';
  for (const amounts of [resources.requests, resources.limits]) {
    if (!amounts || !(MEMORY_RESOURCE in amounts)) continue;
    if (bytes === undefined) Reflect.deleteProperty(amounts, MEMORY_RESOURCE);
    else amounts[MEMORY_RESOURCE] = formatBytes(bytes);
  }
  prune(resources, 'requests', 'limits');
  prune(container, 'resources');
}

/** Writes the pod's total in one container, so that a quota counts it once. A total that the user wrote stays as it is. */
export function chargeMemory(mutation: Mutation): void {
  const { spec, request, settings, targets, before, after } = mutation;
  const isNeeded = request && settings.memoryResource && chargedMemory(asWritten(spec, before)) === 0;
  const users = targets.filter((target) => target.after).map(({ container }) => container);
  const carrier = isNeeded ? (users.find((each) => spec.containers.includes(each)) ?? users[0]) : undefined;
  for (const container of allContainers(spec)) {
    if (container !== carrier && hasAddedMemory(container, before)) setAmount(container, undefined);
  }
  if (!request || !carrier) return;
  const bytes = totalMemory(request, gpuBytesOf(mutation));
  setAmount(carrier, bytes);
  after.memoryResource = { container: carrier.name, bytes };
}
