import type { Gpu } from '../../model/inventory.js';
import type { Nvml } from './library.js';
import { unlessLost, type Handle } from './read.js';

export type Memory = Pick<Gpu, 'memoryBytes' | 'reservedBytes'>;

/** The layout of nvmlMemory_v2_t. The caller writes `version` at its start. */
export const MEMORY_V2 = { bytes: 40, reservedOffset: 16, version: 40 | (2 << 24) };

async function readReserved(nvml: Nvml, device: Handle): Promise<number> {
  const info = new DataView(new ArrayBuffer(MEMORY_V2.bytes));
  info.setUint32(0, MEMORY_V2.version, true);
  await nvml('nvmlDeviceGetMemoryInfo_v2', device, new Uint8Array(info.buffer));
  return Number(info.getBigUint64(MEMORY_V2.reservedOffset, true));
}

/** Drivers before 510 do not say how much they reserve. */
export async function readMemory(nvml: Nvml, device: Handle): Promise<Memory> {
  const totalFreeUsed = new BigUint64Array(3);
  await nvml('nvmlDeviceGetMemoryInfo', device, totalFreeUsed);
  if (!totalFreeUsed[0]) throw new Error('the driver reports no memory');
  const memoryBytes = Number(totalFreeUsed[0]);
  const reservedBytes = await readReserved(nvml, device).catch(unlessLost);
  return reservedBytes && reservedBytes < memoryBytes ? { memoryBytes, reservedBytes } : { memoryBytes };
}
