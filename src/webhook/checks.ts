import { cdiNameErrors } from '../model/cdi.js';
import { LIBRARY_ENV } from '../model/library-env.js';
import { GPU_RESOURCE, REQUEST_ANNOTATIONS as KEYS } from '../model/names.js';
import { nearest } from '../model/nearest.js';
import { parseQuantity, wholeQuantity } from '../model/quantity.js';
import { quote } from '../model/user-error.js';
import { isOtherGpuResource } from './adoption/foreign.js';
import type { AdmissionCheck, Mutation } from './mutation.js';
import { allContainers, type Container } from './pod.js';
import { memoryResourceConflicts } from './resource-request.js';
import { mountConflicts, preloadFileConflicts } from './steps/mounts.js';

function resourcesAskedBy({ resources }: Container): Map<string, string | number> {
  const amounts = Object.entries({ ...resources?.requests, ...resources?.limits });
  return new Map(amounts.filter(([, amount]) => parseQuantity(amount) !== 0n));
}

function missingContainers({ spec, request }: Mutation): string[] {
  const names = allContainers(spec).map(({ name }) => name);
  return (request?.containers ?? [])
    .filter((name) => !names.includes(name))
    .map(
      (name) =>
        `${KEYS.containers}: ${quote(name)} is not a container of this pod; did you mean ${quote(nearest(name, names))}?`,
    );
}

function otherGpuResources({ targets }: Mutation): string[] {
  return targets.flatMap(({ container, after }) =>
    [...resourcesAskedBy(container).keys()]
      .filter((resource) => after && isOtherGpuResource(resource))
      .map(
        (resource) =>
          `container ${quote(container.name)} asks for ${resource} as well as a shared GPU; ` +
          `remove that resource, or list only the other containers in ${KEYS.containers}`,
      ),
  );
}

/** On its own the resource takes a slot on a node but gives no GPU, since the extender reads only the annotations. */
function handWrittenResource({ spec, request, targets }: Mutation): string[] {
  return allContainers(spec).flatMap((container) => {
    const amount = resourcesAskedBy(container).get(GPU_RESOURCE);
    const target = targets.find((each) => each.container === container);
    if (amount === undefined || (target && parseQuantity(amount) === wholeQuantity(1))) return [];
    const asks = `container ${quote(container.name)} asks for ${GPU_RESOURCE}`;
    if (!request && container.env?.some(({ name }) => name === LIBRARY_ENV.socketDir))
      return `${asks}, but the pod has lost its annotations; copy them too, as "kubectl debug --keep-annotations" does`;
    if (!request)
      return `${asks}, but the pod does not opt in; set the annotation ${KEYS.memory} or ${KEYS.share}: "true"`;
    if (!target) return `${asks}, but does not get the GPU; name it in ${KEYS.containers}, or remove the resource`;
    return `${asks}: ${amount}, which is not a count of GPUs; remove the resource, and set the annotation ${KEYS.gpus}`;
  });
}

function namesTooLongForCdi({ settings, after }: Mutation): string[] {
  return settings.gpuBy === 'cdi' ? cdiNameErrors(after.containers.map(({ name }) => name)) : [];
}

export const CHECKS: readonly AdmissionCheck[] = [
  missingContainers,
  otherGpuResources,
  handWrittenResource,
  memoryResourceConflicts,
  mountConflicts,
  preloadFileConflicts,
  namesTooLongForCdi,
];
