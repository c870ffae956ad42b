import { isReleased } from '../../../model/driver-state.js';
import type { Gpu } from '../../../model/inventory.js';
import type { DeviceHealth } from './protocol.js';
import type { ClaimRecord } from './record.js';

/** The kubelet shows health only in the status of pods, so only devices in prepared claims are listed. */
export function healthOf(
  claims: readonly ClaimRecord[],
  gpus: readonly Gpu[],
  pool: string,
  now: number,
): DeviceHealth[] {
  const uuids = new Map(claims.flatMap(({ devices }) => devices.map(({ device, uuid }) => [device, uuid] as const)));
  return [...uuids].map(([device, uuid]) => {
    const gpu = gpus.find((each) => each.uuid === uuid);
    return {
      id: { pool, device },
      // A released GPU is not watched, and the pods that run on it have no cause for alarm.
      health: gpu?.healthy ? 'HEALTHY' : gpu && isReleased(gpu) ? 'UNKNOWN' : 'UNHEALTHY',
      checkedAt: Math.floor(now / 1000),
      message: gpu ? (gpu.problem ?? '') : 'the driver no longer lists it',
    };
  });
}
