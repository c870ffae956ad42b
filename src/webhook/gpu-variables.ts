// The variables by which a container learns, when it starts, which GPUs its Binding assigned.
import { LIBRARY_ENV } from '../model/library-env.js';
import { WRITTEN_ANNOTATIONS as WRITTEN } from '../model/names.js';
import type { GpuRequest } from '../model/request.js';
import type { Container, PodSpec, EnvVar } from './pod.js';
import { givesAllGpus, type MutationSettings } from './settings.js';

export const VISIBLE_DEVICES = 'NVIDIA_VISIBLE_DEVICES';
export const DEVICE_PREFIX = 'GPUBATON_DEVICE_PREFIX';

export function fromAnnotation(name: string, annotation: string): EnvVar {
  // The API server would fill in apiVersion, and the next mutation would then see a difference.
  return { name, valueFrom: { fieldRef: { apiVersion: 'v1', fieldPath: `metadata.annotations['${annotation}']` } } };
}

export function seesAllGpus({ securityContext }: Container, settings: MutationSettings): boolean {
  return securityContext?.privileged === true || givesAllGpus(settings);
}

const assigned = (): EnvVar => fromAnnotation(LIBRARY_ENV.assigned, WRITTEN.assigned);

/** The GPU Operator's other class, nvidia-legacy, takes bare UUIDs only, and so may any runtime that is not NVIDIA's. */
const CDI_RUNTIME_CLASSES = ['nvidia', 'nvidia-cdi'];

/** The daemon has tested qualified names only under its own runtime class, so an unknown class gets bare UUIDs. */
export function settingsForRuntime({ runtimeClassName: name }: PodSpec, settings: MutationSettings): MutationSettings {
  const isKnown = !name || name === settings.runtimeClass || CDI_RUNTIME_CLASSES.includes(name);
  return isKnown ? settings : { ...settings, qualifiedNames: 'none' };
}

function runtimeVariables({ gpus }: GpuRequest, settings: MutationSettings): EnvVar[] {
  const { gpuBy, qualifiedNames } = settings;
  // The device plugin sets the variable.
  if (givesAllGpus(settings)) return [];
  // Left unset, the variable would be the `all` of CUDA images.
  if (gpuBy === 'cdi') return [{ name: VISIBLE_DEVICES, value: 'void' }];
  if (gpus === 1 && qualifiedNames !== 'none') {
    // An extender that knows no prefix leaves the bare UUID, so the pod has its GPU during a rollout too.
    const joined = { name: VISIBLE_DEVICES, value: `$(${DEVICE_PREFIX})$(${LIBRARY_ENV.assigned})` };
    return [fromAnnotation(DEVICE_PREFIX, WRITTEN.assignedPrefix), assigned(), joined];
  }
  // A list has no such fallback. The chart's policy on Bindings keeps these pods Pending under an older extender.
  return [fromAnnotation(VISIBLE_DEVICES, qualifiedNames === 'all' ? WRITTEN.assignedDevices : WRITTEN.assigned)];
}

/** Each variable comes before any variable that refers to it. */
export function gpuVariables(container: Container, request: GpuRequest, settings: MutationSettings): EnvVar[] {
  const variables = runtimeVariables(request, settings);
  const lacksList = !variables.some(({ name }) => name === LIBRARY_ENV.assigned);
  return lacksList && seesAllGpus(container, settings) ? [assigned(), ...variables] : variables;
}
