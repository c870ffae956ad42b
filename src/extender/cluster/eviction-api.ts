import { ApiError, hasReason, wasRefused } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { listAll } from '../../kube/list.js';
import { podPath } from '../../kube/pods.js';
import type { PodRef } from '../../placement/pod.js';
import { budgetSchema, type Budget } from '../../placement/preemption/budgets.js';

export function listBudgets(client: KubeClient): Promise<Budget[]> {
  return listAll(client, '/apis/policy/v1/poddisruptionbudgets', budgetSchema);
}

/** Evicts only the pod with this UID. Resolves to the API server's refusal, or to nothing if the pod is leaving or gone. */
export async function evictPod(client: KubeClient, pod: PodRef, dryRun: boolean): Promise<string | undefined> {
  const { namespace, name, uid } = pod;
  const body = {
    apiVersion: 'policy/v1',
    kind: 'Eviction',
    metadata: { namespace, name },
    deleteOptions: { preconditions: { uid } },
  };
  try {
    // A budget refuses with the status of throttling.
    const options = { body, timeoutMs: 10_000, retryThrottled: false };
    await client.request('POST', `${podPath(pod)}/eviction${dryRun ? '?dryRun=All' : ''}`, options);
    return undefined;
  } catch (error) {
    if (hasReason(error, 'NotFound')) return undefined;
    if (error instanceof ApiError && (dryRun || wasRefused(error))) return error.message;
    throw error;
  }
}
