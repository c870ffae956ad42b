import type { Gpu } from '../../../model/inventory.js';
import type { NodeInventory } from '../../nvml/inventory.js';
import { deviceName, DRA_DRIVER } from '../names.js';
import type { Sharing } from '../options.js';
import { attributesOf, type Attribute } from './attributes.js';
import { consumableCapacity, replicaCapacity, type DeviceCapacity } from './capacity.js';

/** The optional parts of the API that the API server keeps. */
export interface Features {
  consumableCapacity: boolean;
  taints: boolean;
}

export interface SliceDevice {
  name: string;
  attributes?: Record<string, Attribute>;
  capacity?: Record<string, DeviceCapacity>;
  allowMultipleAllocations?: true;
  taints?: { key: string; effect: string }[];
}

/** Pods that are running stay: a driver that is only slow to answer must not cost them their work. */
export const UNHEALTHY_TAINT = { key: `${DRA_DRIVER}/unhealthy`, effect: 'NoSchedule' };

function wholeDevice(gpu: Gpu, node: NodeInventory): Omit<SliceDevice, 'name'> {
  return { attributes: attributesOf(gpu, node), ...(gpu.healthy ? {} : { taints: [UNHEALTHY_TAINT] }) };
}

/** A GPU that `hasUnswappableClaim` is no longer oversubscribed, which is the nearest that capacities can come. */
export function devicesOf(
  node: NodeInventory,
  sharing: Sharing,
  features: Features,
  hasUnswappableClaim: (uuid: string) => boolean = () => false,
): SliceDevice[] {
  const gpus = node.gpus.filter(({ healthy }) => healthy || features.taints);
  const sharingOn = ({ uuid }: Gpu): Sharing =>
    hasUnswappableClaim(uuid) ? { ...sharing, maxOversubscription: 1 } : sharing;
  if (features.consumableCapacity) {
    return gpus.map((gpu) => ({
      name: deviceName(gpu.uuid),
      ...wholeDevice(gpu, node),
      ...(gpu.exclusive
        ? { capacity: replicaCapacity(gpu) }
        : { capacity: consumableCapacity(gpu, sharingOn(gpu)), allowMultipleAllocations: true }),
    }));
  }
  // The scheduler takes the first free device, so going round the GPUs spreads the claims.
  return Array.from({ length: sharing.replicas }).flatMap((_, replica) =>
    gpus
      // Each replica may use all the memory, which takes swapping, and needs a context of its own.
      .filter(({ managedMemory, exclusive }) => (managedMemory && !exclusive) || replica === 0)
      // A replica without swap has all the memory. Its allocation stands though the device is withdrawn.
      .filter(({ uuid }) => !hasUnswappableClaim(uuid))
      .map((gpu) => ({
        name: deviceName(gpu.uuid, replica),
        ...wholeDevice(gpu, node),
        capacity: replicaCapacity(gpu),
      })),
  );
}
