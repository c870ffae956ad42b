import pMap from 'p-map';
import type { KubeClient } from '../../kube/client.js';
import { startInformer } from '../../kube/informer.js';
import { fullName } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { retryLoop } from '../../system/retry.js';
import { wakePod } from '../cluster/pod-api.js';
import { keyOf, podSchema, type PodRef } from '../../placement/pod.js';

const PARALLEL_CALLS = 16;
const ATTEMPTS = 3;
const RETRY_MS = 200;

/** Empty if aborted. */
async function unboundPods(client: KubeClient, log: Logger, signal: AbortSignal): Promise<PodRef[]> {
  const pods = new Map<string, PodRef>();
  const informer = startInformer({
    client,
    log,
    path: '/api/v1/pods',
    query: { fieldSelector: 'spec.nodeName=' },
    parse: (raw) => podSchema.parse(raw),
    onUpsert: ({ ref, reading }) => reading.kind === 'request' && pods.set(keyOf(ref), ref),
    onDelete: ({ ref }) => pods.delete(keyOf(ref)),
  });
  await Promise.race([informer.synced, new Promise((resolve) => signal.addEventListener('abort', resolve))]);
  informer.stop();
  return signal.aborted ? [] : [...pods.values()];
}

/** One pod that an admission webhook will not let us change must not stop all scheduling. */
async function touch(client: KubeClient, pod: PodRef, log: Logger): Promise<void> {
  const done = new AbortController();
  let failures = 0;
  function onError(error: unknown): void {
    if (++failures < ATTEMPTS) return;
    log.warn({ pod: fullName(pod), cause: messageOf(error) }, 'could not fence a pod');
    done.abort();
  }
  const attempt = (): Promise<void> => wakePod(client, pod).then(() => done.abort());
  await retryLoop(attempt, { signal: done.signal, delayMs: RETRY_MS, onError });
}

/**
 * Voids every Binding that an earlier leader has yet to land, however long it was paused: each names a version of its
 * pod, and this changes every pod that waits for a GPU. So a list made afterwards has all that leader's binds.
 */
export async function fence(client: KubeClient, log: Logger, signal: AbortSignal): Promise<void> {
  const pods = await unboundPods(client, log, signal);
  await pMap(pods, (pod) => (signal.aborted ? undefined : touch(client, pod, log)), { concurrency: PARALLEL_CALLS });
}
