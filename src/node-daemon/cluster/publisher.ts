import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { ifNotFound } from '../../kube/api-error.js';
import { startInformer } from '../../kube/informer.js';
import { GPU_NODE_API_VERSION, GPU_NODES_PATH, type CountedPod } from '../../model/inventory.js';
import type { Tuning } from '../control/tuning.js';
import type { DriverSupervisor } from '../driver/supervisor.js';
import { withUnreachable } from '../containers/gpu-route.js';
import type { Inventory } from '../nvml/inventory.js';
import type { DevicePluginOptions } from '../options.js';
import type { UsageMonitor } from '../usage/monitor.js';
import { nodeAsOwner } from './node-owner.js';
import type { NodeContext } from './pods.js';
import { reconcileLoop } from './reconcile-loop.js';
import { summarize } from './summary.js';

export interface CountedPods {
  /** Absent until the kubelet has listed the pods. */
  readonly current: CountedPod[] | undefined;
  subscribe(listener: () => void): () => void;
}

export interface Published {
  inventory: Inventory;
  driver?: DriverSupervisor;
  tuning: Tuning;
  counted?: CountedPods;
  usage?: UsageMonitor;
  /** The GPUs are offered to claims, so none is listed for the extender to place pods on. */
  claimsOnly: boolean;
  devicePlugin?: DevicePluginOptions;
}

/** No watch event tells of an upgraded CRD, so a status that lost fields is written again at this interval. */
const PRUNED_RETRY_MS = 30_000;

const storedSchema = z.looseObject({
  metadata: z.looseObject({ ownerReferences: z.unknown().optional() }),
  spec: z.looseObject({ lock: z.record(z.string(), z.unknown()).optional() }).optional(),
  status: z.looseObject({ countedPods: z.array(z.unknown()).optional() }).optional(),
});

/** Applies the stored GPUNode's spec, and rewrites its status and owner. Labels and annotations are kept. */
async function reconcile(
  context: NodeContext,
  { inventory, driver, tuning, counted, usage, claimsOnly, devicePlugin }: Published,
  signal: AbortSignal,
): Promise<'unchanged' | 'written' | 'pruned'> {
  const { client, nodeName } = context;
  const path = `${GPU_NODES_PATH}/${nodeName}`;
  const ownerReferences = [await nodeAsOwner(context, signal)];
  const stored = storedSchema.optional().parse(await client.request('GET', path, { signal }).catch(ifNotFound));
  // Deleting the object clears its spec too.
  tuning.applySpec(stored?.spec?.lock);
  const gpus = withUnreachable(inventory.current.gpus, devicePlugin?.slotGpusBy);
  const cdiKind = devicePlugin?.stack?.envCdiKind;
  // A daemon that has just started must not tell the extender that the counted pods have left.
  const pods = counted && (counted.current ?? stored?.status?.countedPods);
  // The round trip drops undefined fields, so that the status compares equal to the stored one.
  const status: unknown = JSON.parse(
    JSON.stringify({
      ...inventory.current,
      gpus: claimsOnly ? [] : gpus.map((gpu) => ({ ...gpu, cdiKind })),
      summary: summarize(gpus, inventory.current.limitations),
      lock: tuning.report,
      driver: driver?.state,
      countedPods: pods?.length ? pods : undefined,
      usage: usage?.current,
    }),
  );
  if (isDeepStrictEqual([stored?.status, stored?.metadata.ownerReferences], [status, ownerReferences]))
    return 'unchanged';

  const metadata = { ...stored?.metadata, name: nodeName, ownerReferences };
  const body = { ...stored, apiVersion: GPU_NODE_API_VERSION, kind: 'GPUNode', metadata, status };
  const reply = await (stored
    ? client.request('PUT', path, { body, signal })
    : client.request('POST', GPU_NODES_PATH, { body, signal }));
  return isDeepStrictEqual(storedSchema.parse(reply).status, status) ? 'written' : 'pruned';
}

/** Keeps this node's GPUNode equal to the inventory, through any failure, until the returned function is called. */
export function publishGpuNode(
  context: NodeContext,
  published: Published,
  prunedRetryMs = PRUNED_RETRY_MS,
): () => void {
  const { inventory, driver, tuning, counted, usage } = published;
  const { client, nodeName, log } = context;
  let retry: NodeJS.Timeout | undefined;
  const { check, stop } = reconcileLoop(
    async (signal) => {
      const outcome = await reconcile(context, published, signal);
      if (outcome === 'written') log.info({ gpuCount: inventory.current.gpus.length }, 'published the GPUNode');
      if (outcome === 'pruned' && !retry) log.warn("the GPUNode lost fields; apply the chart's crds/ folder");
      clearTimeout(retry);
      retry = outcome === 'pruned' ? setTimeout(check, prunedRetryMs).unref() : undefined;
    },
    (cause) => log.warn({ cause }, 'cannot publish the GPUNode; retrying'),
  );
  const subscriptions = [inventory, counted, usage, driver, tuning].map((source) => source?.subscribe(check));
  const query = { fieldSelector: `metadata.name=${nodeName}` };
  const handlers = { parse: () => undefined, onUpsert: check, onDelete: check };
  const watch = startInformer({ client, log, path: GPU_NODES_PATH, query, ...handlers });
  // An object that is deleted before the first list is never reported as gone.
  void watch.synced.then(check);
  return () => {
    for (const unsubscribe of subscriptions) unsubscribe?.();
    watch.stop();
    stop();
  };
}
