import type { Gpu } from '../../../model/inventory.js';
import { MiB } from '../../../model/size.js';
import type { NodeInventory } from '../../nvml/inventory.js';
import { DEVICE_TYPES } from '../names.js';

export type Attribute = { string: string } | { version: string } | { int: number } | { bool: boolean };

const MAX_VALUE_BYTES = 64;

/** One value that is too long would have the whole slice refused. */
function text(value: string | undefined): Attribute | undefined {
  if (!value) return undefined;
  const { read } = new TextEncoder().encodeInto(value, new Uint8Array(MAX_VALUE_BYTES));
  return { string: value.slice(0, read) };
}

/** Semantic versions have three parts and no leading zeros, unlike "535.104.05" and "8.0". */
function version(value: string | undefined): Attribute | undefined {
  const [, major, minor = 0, patch = 0] = /^(\d{1,9})(?:\.(\d{1,9}))?(?:\.(\d{1,9}))?/.exec(value ?? '') ?? [];
  return major === undefined ? undefined : { version: [major, minor, patch].map(Number).join('.') };
}

/** Named as in NVIDIA's DRA driver, so that selectors carry over. What the driver did not say is left out. */
export function attributesOf(gpu: Gpu, node: NodeInventory): Record<string, Attribute> {
  const attributes: Record<string, Attribute | undefined> = {
    type: text(gpu.mig ? DEVICE_TYPES.mig : DEVICE_TYPES.gpu),
    uuid: text(gpu.uuid),
    index: { int: gpu.mig?.index ?? gpu.index },
    productName: text(gpu.model),
    brand: text(gpu.brand),
    architecture: text(gpu.architecture),
    cudaComputeCapability: version(gpu.computeCapability),
    driverVersion: version(node.driverVersion),
    cudaDriverVersion: version(node.cudaDriverVersion),
    profile: text(gpu.mig?.profile),
    parentUUID: text(gpu.mig?.parentUuid),
    parentIndex: gpu.mig && { int: gpu.index },
    'resource.kubernetes.io/pciBusID': text(gpu.pciBusId),
    'resource.kubernetes.io/pcieRoot': text(gpu.pcieRoot),
    memoryMiB: { int: Math.floor(gpu.memoryBytes / MiB) },
    managedMemory: { bool: gpu.managedMemory },
  };
  return Object.fromEntries(Object.entries(attributes).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}
