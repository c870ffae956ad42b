import { hasReason, wasRefused } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { podPath } from '../../kube/pods.js';
import { WRITTEN_ANNOTATIONS } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import { podSchema, type PodRef, type PodView } from '../../placement/pod.js';
import { BindRefused, type Binding } from '../verbs.js';

/** A fetch and a bind together stay within the `httpTimeout` of our kube-scheduler configuration. */
const timeoutMs = 10_000;

export async function findPod(client: KubeClient, pod: PodRef): Promise<PodView | undefined> {
  try {
    return podSchema.parse(await client.request('GET', podPath(pod), { timeoutMs }));
  } catch (error) {
    if (hasReason(error, 'NotFound')) return undefined;
    throw error;
  }
}

/** The node and the annotations are set in one write, and only on the pod with this UID. */
export async function bindPod(client: KubeClient, { pod, node, annotations }: Binding): Promise<void> {
  const body = {
    apiVersion: 'v1',
    kind: 'Binding',
    metadata: { ...pod, annotations },
    target: { apiVersion: 'v1', kind: 'Node', name: node },
  };
  try {
    await client.request('POST', `${podPath(pod)}/binding`, { body, timeoutMs });
  } catch (error) {
    if (wasRefused(error)) {
      throw new BindRefused(`the API server refused the binding: ${messageOf(error)}`, { cause: error });
    }
    throw new Error(`the outcome of the binding is unknown: ${messageOf(error)}`, { cause: error });
  }
}

/** An admission policy's denial is Invalid too, but does not concern the UID. */
function isGoneOrReplaced(error: unknown): boolean {
  if (hasReason(error, 'Invalid')) return messageOf(error).includes('metadata.uid');
  return hasReason(error, 'NotFound', 'Conflict');
}

/** Any change to a pod's annotations makes kube-scheduler try it again. */
export async function wakePod(client: KubeClient, pod: PodRef): Promise<void> {
  const metadata = { uid: pod.uid, annotations: { [WRITTEN_ANNOTATIONS.wakeUp]: new Date().toISOString() } };
  try {
    await client.request('PATCH', podPath(pod), { body: { metadata }, timeoutMs });
  } catch (error) {
    if (!isGoneOrReplaced(error)) throw error;
  }
}
