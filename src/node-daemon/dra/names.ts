import { createHash } from 'node:crypto';
import type { Gpu } from '../../model/inventory.js';
import { API_GROUP } from '../../model/names.js';

/** Each node has one pool, which has the node's name. */
export const DRA_DRIVER = `gpu.${API_GROUP}`;

/** Memory is in bytes, and activity in percent. */
export const CAPACITIES = { memory: 'memory', activity: 'activity' } as const;
export const DEFAULT_ACTIVITY_PERCENT = 30;

/** The values of the attribute `type`. */
export const DEVICE_TYPES = { gpu: 'gpu', mig: 'mig' } as const;

const PLAIN_UUID = /^(gpu|mig)-[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const REPLICA_SUFFIX = /-r\d+$/;

/** A DNS label that outlasts reboots and renumbering: the UUID in lower case, or a digest of one of another form. */
export function deviceName(uuid: string, replica?: number): string {
  const lowered = uuid.toLowerCase();
  const name = PLAIN_UUID.test(lowered)
    ? lowered
    : `gpu-${createHash('sha256').update(uuid).digest('hex').slice(0, 32)}`;
  return replica === undefined ? name : `${name}-r${replica}`;
}

/** Accepts a replica's name too, since a claim may date from before the cluster had consumable capacity. */
export function gpuOfDevice(device: string, gpus: readonly Gpu[]): Gpu | undefined {
  const name = device.replace(REPLICA_SUFFIX, '');
  return gpus.find(({ uuid }) => deviceName(uuid) === name);
}
