import { resolve } from 'node:path';
import { UserError } from '../../model/user-error.js';
import type { NodeContext } from '../cluster/pods.js';
import { Inventory } from '../nvml/inventory.js';
import type { DaemonOptions } from '../options.js';
import type { Parts } from '../parts.js';
import { socketPaths } from '../sockets/paths.js';
import { isServed } from '../sockets/listen.js';
import { wasEverServed } from './state-directory.js';

/** A pod that started now, as after a reboot, would run without the lock. */
function refuseToPrepare(): Promise<never> {
  return Promise.reject(new UserError("this node's gpubaton daemon sees no GPU; its log says why"));
}

/** For a node that has lost its GPUs: the kubelet lets no pod with a claim end until the claim's driver has unprepared it. */
export async function serveDraWithoutGpus(
  parts: Parts,
  options: DaemonOptions,
  cluster: NodeContext | undefined,
): Promise<void> {
  if (!options.host?.dra || !cluster) return;
  const { dra, libraryDir } = options.host;
  const { socketDir, lock } = socketPaths(options.socketDir);
  // If another daemon serves the lock, the claims and slices are its to look after.
  if (!(await wasEverServed(dra.kubeletDir)) || (await isServed(lock))) return;

  const host = { libraryDir: resolve(libraryDir), socketDir, preloadFile: dra.preloadFile };
  const inventory = new Inventory(options.log);
  const { serveDraPlugin } = await import('./plugin/serve.js');
  const plugin = await serveDraPlugin({ ...dra, host, inventory, cluster, beforeMount: refuseToPrepare });
  parts.add(plugin.stop);
  // The kubelet deletes the slices only of a driver that is away, so now it is for us to withdraw the devices.
  const { publishSlices } = await import('./slices/publisher.js');
  parts.add(publishSlices(cluster, inventory, dra.sharing));
}
