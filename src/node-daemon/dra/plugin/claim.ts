import { z } from 'zod';
import { hasStatus } from '../../../kube/api-error.js';
import type { KubeClient } from '../../../kube/client.js';
import type { ClaimRef } from './protocol.js';

/** The kubelet waits 45 seconds for its answer. */
const TIMEOUT_MS = 20_000;

const resultSchema = z.object({
  /** `request`, or `request/subrequest` for a choice among several. */
  request: z.string(),
  driver: z.string(),
  pool: z.string(),
  device: z.string(),
  adminAccess: z.boolean().optional(),
  shareID: z.string().optional(),
  consumedCapacity: z.record(z.string(), z.string()).optional(),
});

const configEntrySchema = z.object({
  source: z.string(),
  requests: z.array(z.string()).default([]),
  opaque: z.object({ driver: z.string(), parameters: z.unknown() }).optional(),
});

const allocationSchema = z.object({
  results: z.array(resultSchema).default([]),
  config: z.array(configEntrySchema).default([]),
});

const claimSchema = z.object({
  metadata: z.object({ uid: z.string() }),
  status: z.object({ allocation: z.object({ devices: allocationSchema.prefault({}) }).optional() }).optional(),
});

export type AllocatedDevice = z.infer<typeof resultSchema>;
export type ConfigEntry = z.infer<typeof configEntrySchema>;
export type Allocation = z.infer<typeof allocationSchema>;

/** Pods name a request without its subrequest. */
export const mainRequest = (request: string): string => request.replace(/\/.*/s, '');

/** Undefined if the claim is deleted, has been replaced by one of the same name, or is not allocated. */
export async function readAllocation(
  client: KubeClient,
  { namespace, name, uid }: ClaimRef,
  signal: AbortSignal,
): Promise<Allocation | undefined> {
  const path = `/apis/resource.k8s.io/v1/namespaces/${encodeURIComponent(namespace)}/resourceclaims/${encodeURIComponent(name)}`;
  try {
    const { metadata, status } = claimSchema.parse(
      await client.request('GET', path, { signal, timeoutMs: TIMEOUT_MS }),
    );
    return metadata.uid === uid ? status?.allocation?.devices : undefined;
  } catch (error) {
    if (hasStatus(error, 404)) return undefined;
    throw error;
  }
}
