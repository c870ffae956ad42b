import type { CountedPod, Gpu } from '../../model/inventory.js';
import { fullName } from '../../model/names.js';
import type { NodePod } from '../cluster/pods.js';
import type { ClaimRecord } from '../dra/plugin/record.js';

/** The three ways in which the node's unfinished pods got their GPUs. */
export interface GpuGrants {
  pods: readonly NodePod[];
  counted: readonly CountedPod[];
  claims: readonly ClaimRecord[];
}

const hasClaim = (pod: NodePod, claim: ClaimRecord): boolean => pod.claims.includes(fullName(claim));

/** Pods that share a claim get equal parts of it, so that their namespace's sum has the claim once. */
function claimedBytes(pod: NodePod, gpu: Gpu, { pods, claims }: GpuGrants): number[] {
  return claims
    .filter((claim) => hasClaim(pod, claim))
    .flatMap((claim) => {
      const sharers = pods.filter((other) => hasClaim(other, claim)).length;
      return claim.devices.flatMap(({ uuid, share }) =>
        uuid === gpu.uuid && share ? Math.round(share.memory / sharers) : [],
      );
    });
}

/** The memory that a pod declares on a GPU: 0 for a counted pod, and undefined if it was not given that GPU. */
export function declaredBytes(pod: NodePod, gpu: Gpu, grants: GpuGrants): number | undefined {
  if (pod.uuids.includes(gpu.uuid)) return pod.share?.memory ?? gpu.memoryBytes;
  const claimed = claimedBytes(pod, gpu, grants);
  if (claimed.length > 0) return claimed.reduce((sum, bytes) => sum + bytes);
  // Nothing is known of a pod without the library, and zeros would say that it is idle.
  const isCounted = (each: CountedPod): boolean =>
    each.library && fullName(each) === pod.name && each.gpus.includes(gpu.uuid);
  return grants.counted.some(isCounted) ? 0 : undefined;
}
