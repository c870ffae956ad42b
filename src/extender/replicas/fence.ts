import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeClient } from '../../kube/client.js';
import { startInformer } from '../../kube/informer.js';
import { fullName } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { wakePod } from '../cluster/pod-api.js';
import { keyOf, podSchema, type PodRef } from '../../placement/pod.js';

const PARALLEL_CALLS = 16;
const ATTEMPTS = 3;
const RETRY_MS = 200;

/** Empty if aborted. */
async function unboundPods(client: KubeClient, log: Logger, signal: AbortSignal): Promise<PodRef[]> {
  const pods = new Map<string, PodRef>();
  const watch = startInformer({
    client,
    log,
    path: '/api/v1/pods',
    query: { fieldSelector: 'spec.nodeName=' },
    parse: (raw) => podSchema.parse(raw),
    onUpsert: ({ ref, reading }) => reading.kind === 'request' && pods.set(keyOf(ref), ref),
    onDelete: ({ ref }) => pods.delete(keyOf(ref)),
  });
  await Promise.race([watch.synced, new Promise((resolve) => signal.addEventListener('abort', resolve))]);
  watch.stop();
  return signal.aborted ? [] : [...pods.values()];
}

/** One pod that an admission webhook will not let us change must not stop all scheduling. */
async function touch(client: KubeClient, pod: PodRef, log: Logger): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      await wakePod(client, pod);
      return;
    } catch (error) {
      if (attempt === ATTEMPTS) {
        log.warn({ pod: fullName(pod), cause: messageOf(error) }, 'could not fence a pod');
        return;
      }
      await sleep(RETRY_MS);
    }
  }
}

/**
 * Voids every Binding that an earlier leader has yet to land, however long it was paused: each names a version of its
 * pod, and this changes every pod that waits for a GPU. So a list made afterwards has all that leader's binds.
 */
export async function fence(client: KubeClient, log: Logger, signal: AbortSignal): Promise<void> {
  const queue = await unboundPods(client, log, signal);
  async function work(): Promise<void> {
    for (let pod = queue.pop(); pod && !signal.aborted; pod = queue.pop()) await touch(client, pod, log);
  }
  await Promise.all(Array.from({ length: PARALLEL_CALLS }, work));
}
