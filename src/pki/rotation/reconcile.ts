import { setTimeout as sleep } from 'node:timers/promises';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { startInformer } from '../../kube/informer.js';
import { LastingFault } from '../../system/lasting-fault.js';
import type { Logger } from '../../system/log.js';

export interface Reconciling {
  client: KubeClient;
  /** A change to one of these starts a pass early. `path` is that of the collection. */
  objects: { path: string; name: string }[];
  intervalMs: number;
  /** Reads afresh, and writes what is amiss. */
  pass: () => Promise<void>;
  log: Logger;
  signal: AbortSignal;
}

/** Bounds the load if another controller keeps undoing our writes. */
const SHORTEST_PAUSE_MS = 100;
/** More than replicas lose to each other. */
const MAX_CONFLICTS = 10;

/** Runs one pass at a time until it is aborted. A fault that lasts is logged once. */
export async function reconcile({ client, objects, intervalMs, pass, log, signal }: Reconciling): Promise<void> {
  let wake = (): void => undefined;
  const nudge = (): void => wake();
  const handlers = { parse: () => undefined, onUpsert: nudge, onDelete: nudge };
  const watches = objects.map(({ path, name }) =>
    startInformer({ client, path, query: { fieldSelector: `metadata.name=${name}` }, ...handlers, log }),
  );
  signal.addEventListener('abort', nudge);

  const fault = new LastingFault((cause) => log.warn({ cause }, 'cannot keep the certificates current; retrying'));
  const names = objects.map(({ name }) => name).join(' or ');
  let conflicts = 0;
  function succeed(): void {
    conflicts = 0;
    fault.clear();
  }
  function report(error: unknown): void {
    if (signal.aborted) return;
    if (!hasStatus(error, 409)) {
      fault.note(error);
    } else if (++conflicts >= MAX_CONFLICTS) {
      // Until then, another replica wrote first, and the watch brings the news.
      fault.note(`${MAX_CONFLICTS} writes in a row were overtaken by another; stop whatever keeps writing to ${names}`);
    }
  }

  while (!signal.aborted) {
    const woken = new Promise<void>((resolve) => (wake = resolve));
    await pass().then(succeed, report);
    const timer = setTimeout(nudge, intervalMs);
    await Promise.all([woken, sleep(Math.min(SHORTEST_PAUSE_MS, intervalMs))]);
    clearTimeout(timer);
  }
  for (const watch of watches) watch.stop();
}
