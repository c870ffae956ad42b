import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { startInformer } from '../../kube/informer.js';
import { ErrorDeduplicator } from '../../system/error-deduplicator.js';
import type { Logger } from '../../system/log.js';
import { triggeredLoop } from '../../system/retry.js';

export interface ReconcileOptions {
  client: KubeClient;
  /** A change to one of these starts a pass early. `path` is that of the collection. */
  objects: { path: string; name: string }[];
  intervalMs: number;
  /** Reads the objects and corrects them. */
  pass: () => Promise<void>;
  log: Logger;
  signal: AbortSignal;
}

/** Bounds the load if another controller keeps undoing our writes. */
const SHORTEST_PAUSE_MS = 100;
/** More conflicts in a row than the replicas can cause among themselves. */
const MAX_CONFLICTS = 10;

/** Runs one pass at a time until it is aborted. A repeated error is logged once. */
export async function reconcile({ client, objects, intervalMs, pass, log, signal }: ReconcileOptions): Promise<void> {
  const fault = new ErrorDeduplicator((cause) => log.warn({ cause }, 'cannot keep the certificates current; retrying'));
  const names = objects.map(({ name }) => name).join(' or ');
  let conflicts = 0;
  function onError(error: unknown): void {
    if (!hasStatus(error, 409)) {
      fault.note(error);
    } else if (++conflicts >= MAX_CONFLICTS) {
      // Fewer conflicts only mean that another replica wrote first, and the informer then triggers a pass.
      fault.note(`${MAX_CONFLICTS} writes in a row met a conflict; stop whatever keeps writing to ${names}`);
    }
  }

  let resync: NodeJS.Timeout | undefined;
  async function attempt(): Promise<void> {
    clearTimeout(resync);
    await pass().finally(() => (resync = setTimeout(trigger, intervalMs)));
    conflicts = 0;
    fault.clear();
  }
  const delayMs = Math.min(SHORTEST_PAUSE_MS, intervalMs);
  const { trigger, done } = triggeredLoop(attempt, { signal, delayMs, onError });
  const handlers = { parse: () => undefined, onUpsert: trigger, onDelete: trigger };
  const informers = objects.map(({ path, name }) =>
    startInformer({ client, path, query: { fieldSelector: `metadata.name=${name}` }, ...handlers, log }),
  );
  trigger();
  await done;
  clearTimeout(resync);
  for (const informer of informers) informer.stop();
}
