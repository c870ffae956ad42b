import { chargedMemory, formatBytes, memoryLimitOf, totalMemory } from '../../model/memory-resource.js';
import { MEMORY_RESOURCE } from '../../model/names.js';
import { wholeQuantity } from '../../model/quantity.js';
import { prune } from '../edit.js';
import type { Mutation } from '../mutation.js';
import { allContainers, type Container } from '../pod.js';
import { asWritten, gpuBytesOf, hasAddedMemory } from '../resource-request.js';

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
