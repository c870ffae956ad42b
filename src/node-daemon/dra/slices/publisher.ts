import { isDeepStrictEqual } from 'node:util';
import { hasStatus, ifNotFound } from '../../../kube/api-error.js';
import type { KubeClient } from '../../../kube/client.js';
import { startInformer } from '../../../kube/informer.js';
import { nodeAsOwner } from '../../cluster/node-owner.js';
import type { NodeContext } from '../../cluster/pods.js';
import { reconcileLoop } from '../../cluster/reconcile-loop.js';
import type { Inventory } from '../../nvml/inventory.js';
import type { Sharing } from '../options.js';
import { devicesOf, type Features } from './devices.js';
import { findFeatures } from './features.js';
import { listSlices, ownSlices } from './list.js';
import { planChanges, SLICES_PATH, type Changes } from './pool.js';

/** No event tells of a feature gate that was switched. */
const RECHECK_MS = 5 * 60_000;

/** The GPUs on which a claim without swap is prepared. */
export interface UnswappableGpus {
  has(uuid: string): boolean;
  subscribe(listener: () => void): () => void;
}

function explainMissingApi(error: unknown): never {
  if (!hasStatus(error, 404)) throw error;
  throw new Error('the cluster does not serve resource.k8s.io/v1; --dra needs Kubernetes 1.34 or later');
}

async function carryOut(client: KubeClient, { create, update, remove }: Changes, signal: AbortSignal): Promise<void> {
  for (const body of update) await client.request('PUT', `${SLICES_PATH}/${body.metadata.name}`, { body, signal });
  for (const body of create) await client.request('POST', SLICES_PATH, { body, signal });
  for (const name of remove) await client.request('DELETE', `${SLICES_PATH}/${name}`, { signal }).catch(ifNotFound);
}

/**
 * Keeps this node's ResourceSlices equal to the inventory, through any failure, until the returned function is called.
 * They stay after that, so that a restart holds up no claim. The kubelet deletes those of a driver that stays away.
 */
export function publishSlices(
  context: NodeContext,
  inventory: Inventory,
  sharing: Sharing,
  unswappable?: UnswappableGpus,
): () => void {
  const { client, nodeName, log } = context;
  let knownFeatures: Features | undefined;

  async function reconcile(signal: AbortSignal): Promise<void> {
    const stored = await listSlices(client, nodeName, signal).catch(explainMissingApi);
    const node = await nodeAsOwner(context, signal);
    const features = await findFeatures(client, node, signal);
    if (!isDeepStrictEqual(features, knownFeatures)) {
      if (features.consumableCapacity) log.info(features, 'sharing GPUs by consumable capacity');
      else log.warn(features, 'the cluster has DRAConsumableCapacity off, so GPUs are shared as replicas');
      knownFeatures = features;
    }
    const devices = devicesOf(inventory.current, sharing, features, (uuid) => unswappable?.has(uuid) ?? false);
    const changes = planChanges(node, devices, stored);
    await carryOut(client, changes, signal);
    if (changes.create.length + changes.update.length > 0) {
      log.info({ deviceCount: devices.length }, 'published the ResourceSlices');
    }
  }

  const { check, stop } = reconcileLoop(reconcile, (cause) => {
    log.warn({ cause }, 'cannot publish the ResourceSlices; retrying');
  });
  const subscriptions = [inventory.subscribe(check), unswappable?.subscribe(check)];
  const timer = setInterval(check, RECHECK_MS);
  const handlers = { parse: () => undefined, onUpsert: check, onDelete: check };
  const watch = startInformer({ client, log, path: SLICES_PATH, query: ownSlices(nodeName), ...handlers });
  // A slice that is deleted before the first list is never reported as gone.
  void watch.synced.then(check);
  return () => {
    for (const unsubscribe of subscriptions) unsubscribe?.();
    clearInterval(timer);
    watch.stop();
    stop();
  };
}
