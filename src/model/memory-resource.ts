// GPU memory as an extended resource, which quotas and queues count. No node offers it.
import { peakRequest } from './host-resources.js';
import { MEMORY_RESOURCE, REQUEST_ANNOTATIONS as KEYS } from './names.js';
import { nominalMemory } from './percentage.js';
import { formatQuantity, parseQuantity, wholeQuantity, type Quantity } from './quantity.js';
import type { GpuRequest, RequestReading } from './request.js';

/** A ResourceQuota counts an extended resource only under this key. */
export const MEMORY_QUOTA_KEY = `requests.${MEMORY_RESOURCE}`;

interface MemoryContainer {
  restartPolicy?: string | null;
  resources?: { limits?: Readonly<Record<string, string | number | null | undefined>> | null } | null;
}

interface MemorySpec {
  containers?: MemoryContainer[] | null;
  initContainers?: MemoryContainer[] | null;
}

export const formatBytes = (bytes: number): string => formatQuantity(wholeQuantity(bytes));

export const memoryLimitOf = ({ resources }: MemoryContainer): Quantity =>
  parseQuantity(resources?.limits?.[MEMORY_RESOURCE] ?? 0) ?? 0n;

/** The bytes that a quota charges for the pod: the sum over the containers that run at once. */
export const chargedMemory = (spec: MemorySpec): number => Number(peakRequest(spec, memoryLimitOf) / wholeQuantity(1));

/** The bytes that a request should be charged over all its GPUs, if a whole GPU counts for `gpuBytes`. */
export const totalMemory = (request: GpuRequest, gpuBytes: number): number =>
  nominalMemory(request, gpuBytes) * request.gpus;

/** A pod's annotations can be edited after its quota was charged, and its resources cannot. */
export function withinCharge(reading: RequestReading, charged: number): RequestReading {
  const asked = reading.kind === 'request' ? (reading.request.memory ?? 0) * reading.request.gpus : 0;
  if (charged === 0 || asked <= charged) return reading;
  const error =
    `${KEYS.memory}: the annotations ask for ${formatBytes(asked)} in all, but the pod's resources ` +
    `count only ${formatBytes(charged)}; restore the annotations, or replace the pod`;
  return { kind: 'invalid', errors: [error], warnings: reading.warnings };
}

/** kube-scheduler says this only if its configuration lacks the entry that `IGNORE_RESOURCE` names. */
export const isShortOfResource = (refusal = ''): boolean => refusal.includes(`Insufficient ${MEMORY_RESOURCE}`);

export const IGNORE_RESOURCE =
  `add {name: ${MEMORY_RESOURCE}, ignoredByScheduler: true} to the extender's managedResources ` +
  "in the scheduler's configuration and restart it, as docs/quotas.md shows";
