import { readlink } from 'node:fs/promises';
import { join } from 'node:path';
import type { Gpu } from '../../model/inventory.js';
import type { Nvml } from './library.js';
import { readCount, readPair, unlessLost, type Handle } from './read.js';

export type Details = Pick<Gpu, 'brand' | 'architecture' | 'computeCapability' | 'pciBusId' | 'pcieRoot' | 'minor'>;

/** By NVML's numbers, and spelled as NVIDIA's DRA driver spells them. */
const BRANDS: Record<number, string> = {
  1: 'Quadro',
  2: 'Tesla',
  3: 'NVS',
  4: 'Grid',
  5: 'GeForce',
  6: 'Titan',
  7: 'NvidiaVApps',
  8: 'NvidiaVPC',
  9: 'NvidiaVCS',
  10: 'NvidiaVWS',
  11: 'NvidiaCloudGaming',
  12: 'QuadroRTX',
  13: 'NvidiaRTX',
  14: 'Nvidia',
  15: 'GeForceRTX',
  16: 'TitanRTX',
};
const ARCHITECTURES: Record<number, string> = {
  2: 'Kepler',
  3: 'Maxwell',
  4: 'Pascal',
  5: 'Volta',
  6: 'Turing',
  7: 'Ampere',
  8: 'Ada Lovelace',
  9: 'Hopper',
  10: 'Blackwell',
  13: 'Rubin',
};

/** The layout of nvmlPciInfo_t. */
export const PCI_INFO = { bytes: 68, busIdOffset: 36 };

/** As Linux writes it: NVML pads the domain to eight digits, and uses capitals. */
async function readBusId(nvml: Nvml, device: Handle): Promise<string | undefined> {
  const info = Buffer.alloc(PCI_INFO.bytes);
  await nvml('nvmlDeviceGetPciInfo_v3', device, info);
  const busId = info.toString('latin1', PCI_INFO.busIdOffset).toLowerCase();
  return /^0*([\da-f]{4,}:[\da-f]{2}:[\da-f]{2}\.\d)/.exec(busId)?.[1];
}

/** A device's link in sysfs leads through its root complex, as in ../../../devices/pci0000:3a/0000:3a:00.0/…. */
export async function findPcieRoot(busId: string, sysRoot = '/sys'): Promise<string | undefined> {
  const target = await readlink(join(sysRoot, 'bus/pci/devices', busId)).catch(() => '');
  return /\/(pci[\da-f]{4,}:[\da-f]{2})\//.exec(target)?.[1];
}

/** What claims may select on, and the device node's number. A call that fails costs only its own answer. */
export async function readDetails(nvml: Nvml, device: Handle): Promise<Details> {
  const named = (call: Parameters<Nvml>[0], names: Record<number, string>): Promise<string | undefined> =>
    readCount((out) => nvml(call, device, out)).then((number) => names[number], unlessLost);
  const pciBusId = await readBusId(nvml, device).catch(unlessLost);
  const capability = await readPair((...out) => nvml('nvmlDeviceGetCudaComputeCapability', device, ...out)).catch(
    unlessLost,
  );
  return {
    brand: await named('nvmlDeviceGetBrand', BRANDS),
    architecture: await named('nvmlDeviceGetArchitecture', ARCHITECTURES),
    computeCapability: capability?.join('.'),
    minor: await readCount((out) => nvml('nvmlDeviceGetMinorNumber', device, out)).catch(unlessLost),
    pciBusId,
    pcieRoot: pciBusId && (await findPcieRoot(pciBusId)),
  };
}
