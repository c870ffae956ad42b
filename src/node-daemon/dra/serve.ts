import { pause } from '../../system/pause.js';
import type { NodeContext } from '../cluster/pods.js';
import type { HostLayout } from '../containers/needs.js';
import type { Inventory } from '../nvml/inventory.js';
import type { Parts } from '../parts.js';
import type { DraOptions } from './options.js';
import type { ClaimRecord } from './plugin/record.js';
import { markAsServed } from './state-directory.js';

export interface DraContext {
  host: HostLayout;
  inventory: Inventory;
  cluster: NodeContext;
  /** Puts the installed library back if it has been damaged. */
  beforeMount: () => Promise<void>;
  /** Is given the way to list the prepared claims. */
  exposeClaims: (list: () => ClaimRecord[]) => void;
}

const [REGISTRATION_WAIT_MS, REGISTRATION_CHECK_MS] = [2000, 20];

/** Calls `start` once `isDue`, or after `timeoutMs`. The returned function cancels the wait, or stops what started. */
function startWhen(isDue: () => boolean, timeoutMs: number, start: () => () => unknown): () => Promise<void> {
  const stopping = new AbortController();
  const deadline = performance.now() + timeoutMs;
  const started = (async () => {
    while (!isDue() && performance.now() < deadline) {
      if (!(await pause(REGISTRATION_CHECK_MS, stopping.signal))) return undefined;
    }
    return start();
  })();
  return async () => {
    stopping.abort();
    const stop = await started;
    await stop?.();
  };
}

/** Offers the GPUs to ResourceClaims. */
export async function serveDra(parts: Parts, options: DraOptions, context: DraContext): Promise<void> {
  const { serveDraPlugin } = await import('./plugin/serve.js');
  const { schedulerWaker } = await import('./slices/wake.js');
  const waker = schedulerWaker(context.cluster);
  parts.add(waker.stop);
  const plugin = await serveDraPlugin({ ...options, ...context, onPrepared: waker.check });
  parts.add(plugin.stop, plugin.isReady);
  context.exposeClaims(plugin.claims);
  await markAsServed(options.kubeletDir);
  const { publishSlices } = await import('./slices/publisher.js');
  const { sharing, registrationWaitMs = REGISTRATION_WAIT_MS } = options;
  // A kubelet that gets a pod before it has registered the plugin cannot prepare it, and is slow to try again.
  parts.add(
    startWhen(plugin.isReady, registrationWaitMs, () =>
      publishSlices(context.cluster, context.inventory, sharing, plugin.unswappableGpus),
    ),
  );
}
