import type { Gpu } from '../../model/inventory.js';
import { GPU_RESOURCE } from '../../model/names.js';
import { containerNeeds, withGpus, type HostLayout } from '../containers/needs.js';
import { gpuNeeds, withUnreachable } from '../containers/gpu-route.js';
import type { Inventory } from '../nvml/inventory.js';
import type { DevicePluginOptions } from '../options.js';
import type { Device, Resource } from './resource.js';

function slotsOf(gpus: readonly Gpu[], slotsPerGpu: number): Device[] {
  return gpus.flatMap(({ uuid, healthy }) =>
    Array.from({ length: slotsPerGpu }, (_, slot) => ({ id: `${uuid}::${slot}`, healthy })),
  );
}

/**
 * A slot only brings the mounts, and the pod's own environment names the GPUs that it was assigned. Where the runtime
 * ignores that, a slot brings every healthy GPU, since the kubelet does not say which pod it is for.
 */
export function slotResource(inventory: Inventory, options: DevicePluginOptions, host: HostLayout): Resource {
  const { slotsPerGpu, slotGpusBy, stack = {} } = options;
  return {
    name: GPU_RESOURCE,
    subscribe: (listener) =>
      inventory.subscribe(({ gpus }) => listener(slotsOf(withUnreachable(gpus, slotGpusBy), slotsPerGpu))),
    allocate() {
      if (!slotGpusBy) return containerNeeds(host);
      const gpus = withUnreachable(inventory.current.gpus, slotGpusBy).filter(({ healthy }) => healthy);
      return withGpus(containerNeeds(host), gpuNeeds(gpus, slotGpusBy, stack));
    },
  };
}
