import { REQUEST_ANNOTATIONS, WRITTEN_ANNOTATIONS } from '../../model/names.js';
import { quote } from '../../model/user-error.js';
import { isSameJson, prune, removeWhere } from '../edit.js';
import { fromAnnotation, seesAllGpus, VISIBLE_DEVICES } from '../gpu-variables.js';
import type { Mutation } from '../mutation.js';
import type { EnvVar } from '../pod.js';
import { defineBeforeUse } from './variables.js';

const CUDA_DEVICES = 'CUDA_VISIBLE_DEVICES';

const assignedGpus = (): EnvVar => fromAnnotation(CUDA_DEVICES, WRITTEN_ANNOTATIONS.assigned);

/** Why CUDA would not find the GPUs that `value` lists, in a pod that has `gpus` of them. */
function whyUnusable(value: string, gpus: number): string | undefined {
  if (value.includes(`$(${VISIBLE_DEVICES})`)) return `refers to ${VISIBLE_DEVICES}, which need not be a list of UUIDs`;
  // The kubelet fills in other references, to values that are not known here.
  if (value.includes('$(')) return undefined;
  const entries = value.split(',').map((entry) => entry.trim());
  if (entries.at(-1) === '' && entries.length > 1) entries.pop();
  if (/^(?:-\d+)?$/.test(entries[0] ?? '')) return 'hides every GPU';
  // A negative index is the usual way to end the list.
  const end = entries.findIndex((entry) => /^-\d+$/.test(entry));
  const listed = end < 0 ? entries : entries.slice(0, end);
  if (listed.some((entry) => /^(?:GPU|MIG)-/i.test(entry))) return 'names a GPU that the scheduler may not assign';
  if (listed.some((entry) => !/^\d+$/.test(entry))) return 'is not a list of GPU indexes';
  if (listed.some((entry) => Number(entry) >= gpus)) {
    return `exceeds the pod's own GPUs, which are numbered from 0 (${REQUEST_ANNOTATIONS.gpus} is ${gpus})`;
  }
  return new Set(listed.map(Number)).size < listed.length ? 'lists a GPU twice, which CUDA refuses' : undefined;
}

/**
 * Keeps CUDA to the assigned GPUs in a container that can open all of the node's. A value of the user's own stays, and
 * the library reads its indexes as counting the assigned GPUs.
 */
export function confineCuda({ request, settings, targets, warnings }: Mutation): void {
  for (const { container, before, after } of targets) {
    const env = (container.env ??= []);
    const isOurs = (variable: EnvVar): boolean =>
      before?.cudaVisibleDevices === true && isSameJson(variable, assignedGpus());
    const own = env.findLast((variable) => variable.name === CUDA_DEVICES && !isOurs(variable));

    if (after && !own && seesAllGpus(container, settings)) {
      if (!env.some(isOurs)) env.push(assignedGpus());
      defineBeforeUse(env, CUDA_DEVICES);
      after.cudaVisibleDevices = true;
    } else {
      removeWhere(env, isOurs);
    }
    prune(container, 'env');

    if (!request || !after || !own || own.valueFrom) continue;
    const value = own.value ?? '';
    const why = whyUnusable(value, request.gpus);
    if (why) warnings.push(`container ${quote(container.name)}: ${CUDA_DEVICES}=${quote(value)} ${why}; remove it`);
  }
}
