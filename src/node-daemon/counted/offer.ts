import type { Logger } from '../../system/log.js';
import type { NodeContext } from '../cluster/pods.js';
import type { DevicePlugins } from '../kubelet/device-plugins.js';
import { listPodDevices } from '../kubelet/pod-resources.js';
import { NVSHARE_RESOURCE, type CountedOptions } from './options.js';
import { repeat } from '../../system/retry.js';
import { CountedResource, type CountedNode } from './resource.js';
import { offerTimeSlicing } from './time-slicing/offer.js';

const POLL_MS = 1000;

export interface CountedContext extends Omit<CountedNode, 'withoutLibrary'> {
  plugins: DevicePlugins;
  kubeletDir: string;
  cluster: NodeContext | undefined;
  log: Logger;
}

/** Offers the counted resources and follows who has them, until the function that it resolves to is called. */
export async function offerCounted(options: CountedOptions, context: CountedContext): Promise<() => Promise<unknown>> {
  const { nvshareDevices, timeSlicing, withoutLibrary, gpuBy } = options;
  const { plugins, kubeletDir, users, log } = context;
  const node = { ...context, withoutLibrary, gpuBy };
  const stopTimeSlicing = timeSlicing && (await offerTimeSlicing(timeSlicing, node));
  if (nvshareDevices !== undefined)
    plugins.add(new CountedResource(NVSHARE_RESOURCE, { replicas: nvshareDevices }, node));
  const stopPolling = repeat(
    POLL_MS,
    async (signal) => users.setDevices(await listPodDevices(kubeletDir, signal)),
    (cause) => log.warn({ cause }, 'cannot ask the kubelet which pods have counted resources; retrying'),
  );
  return () => Promise.all([stopTimeSlicing?.(), stopPolling()]);
}
