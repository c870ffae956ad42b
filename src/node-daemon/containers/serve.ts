import { resolve } from 'node:path';
import type { Logger } from '../../system/log.js';
import { ensureNativeBuild } from '../../system/native/build.js';
import { LIBRARY_PATH } from '../../system/native/paths.js';
import type { NodeContext } from '../cluster/pods.js';
import type { GpuUsers } from '../counted/gpu-users.js';
import type { CountedOptions } from '../counted/options.js';
import { serveDra, type DraContext } from '../dra/serve.js';
import { installLibrary } from './install-library.js';
import type { Inventory } from '../nvml/inventory.js';
import { pluginDirectory } from '../kubelet/plugin-sockets.js';
import { slotResource } from '../kubelet/slots.js';
import type { HostOptions } from '../options.js';
import type { Parts } from '../parts.js';

export interface ContainerContext extends Pick<DraContext, 'exposeClaims'> {
  socketDir: string;
  inventory: Inventory;
  cluster: NodeContext | undefined;
  counted: CountedOptions | undefined;
  users: GpuUsers | undefined;
  log: Logger;
}

/** Installs the library, and offers the GPUs to containers in one way at most. */
export async function serveContainers(parts: Parts, options: HostOptions, context: ContainerContext): Promise<void> {
  const { devicePlugin, dra } = options;
  const { socketDir, inventory, cluster, counted, users, log } = context;
  const libraryDir = resolve(options.libraryDir);
  await ensureNativeBuild();
  const beforeMount = await installLibrary(LIBRARY_PATH, libraryDir, log);
  if (dra && cluster) {
    const host = { libraryDir, socketDir, preloadFile: dra.preloadFile };
    await serveDra(parts, dra, { host, inventory, cluster, beforeMount, exposeClaims: context.exposeClaims });
  } else if (devicePlugin) {
    const { kubeletDir, preloadFile, stack } = devicePlugin;
    const host = { libraryDir, socketDir, preloadFile };
    const { DevicePlugins } = await import('../kubelet/device-plugins.js');
    const plugins = new DevicePlugins(pluginDirectory(kubeletDir), log, beforeMount);
    parts.add(
      () => plugins.stop(),
      () => plugins.areRegistered,
    );
    plugins.add(slotResource(inventory, devicePlugin, host));
    if (!counted || !users) return;
    const { offerCounted } = await import('../counted/offer.js');
    parts.add(await offerCounted(counted, { plugins, kubeletDir, host, stack, inventory, users, cluster, log }));
  }
}
