import type { Gpu } from '../../model/inventory.js';
import { describeLimitation, type Limitation } from '../../model/limitations.js';
import { messageOf } from '../../model/user-error.js';
import { readDetails, type Details } from './details.js';
import { NvmlError, type Nvml } from './library.js';
import { readMemory } from './memory.js';
import { ifUnsupported, readCount, readHandle, readPair, readText, unlessLost, type Handle } from './read.js';

const VIRTUALIZATION_MODE_VGPU = 2;
const MIG_ENABLED = 1;
/** By NVML's numbers. Mode 1, EXCLUSIVE_THREAD, is obsolete and acts as EXCLUSIVE_PROCESS. */
const COMPUTE_MODES: Record<number, Limitation['reason']> = {
  1: 'ExclusiveProcess',
  2: 'Prohibited',
  3: 'ExclusiveProcess',
};

/** A GPU that did not answer, for itself or for one of its MIG instances. */
export interface Failure {
  index: number;
  uuid?: string;
  problem: string;
}

export interface Probe {
  driverVersion?: string;
  cudaDriverVersion?: string;
  gpus: Gpu[];
  failures: Failure[];
  /** The UUIDs of the GPUs in MIG mode. Their instances stand for them in `gpus`. */
  partitioned?: string[];
  /** A GPU with no memory figure is among the `failures` too, and the others are among the `gpus`. */
  limitations?: Limitation[];
  /** Why there is no list of GPUs at all. */
  problem?: string;
}

const readUuid = (nvml: Nvml, device: Handle): Promise<string> =>
  readText((...out) => nvml('nvmlDeviceGetUUID', device, ...out));

const readName = (nvml: Nvml, device: Handle): Promise<string | undefined> =>
  readText((...out) => nvml('nvmlDeviceGetName', device, ...out)).catch(ifUnsupported);

/** NVML has no query for managed memory (Unified Memory), but most vGPUs lack it. */
async function hasManagedMemory(nvml: Nvml, device: Handle): Promise<boolean> {
  const mode = await readCount((out) => nvml('nvmlDeviceGetVirtualizationMode', device, out)).catch(() => undefined);
  return mode !== VIRTUALIZATION_MODE_VGPU;
}

type Parent = Omit<Gpu, 'memoryBytes'>;

async function probeInstance(nvml: Nvml, device: Handle, parent: Parent, index: number): Promise<Gpu> {
  // An instance is named like "NVIDIA A100-SXM4-40GB MIG 1g.5gb".
  const profile = / MIG (\S+)$/.exec((await readName(nvml, device)) ?? '')?.[1];
  return {
    ...parent,
    uuid: await readUuid(nvml, device),
    ...(await readMemory(nvml, device)),
    managedMemory: parent.managedMemory && (await hasManagedMemory(nvml, device)),
    mig: { parentUuid: parent.uuid, index, profile },
  };
}

async function probeInstances(nvml: Nvml, device: Handle, parent: Parent, found: Probe): Promise<void> {
  const places = await readCount((out) => nvml('nvmlDeviceGetMaxMigDeviceCount', device, out));
  for (let place = 0; place < places; place++) {
    try {
      const instance = await readHandle((out) => nvml('nvmlDeviceGetMigDeviceHandleByIndex', device, place, out));
      found.gpus.push(await probeInstance(nvml, instance, parent, place));
    } catch (error) {
      if (error instanceof NvmlError && error.isNotFound) continue;
      const problem = `MIG instance ${place}: ${messageOf(error)}`;
      found.failures.push({ index: parent.index, uuid: parent.uuid, problem });
    }
  }
}

/** By UUID. These never change, so a GPU that has given them all is not asked again. */
export type KnownDetails = Map<string, Details>;

async function detailsOf(nvml: Nvml, device: Handle, uuid: string, known: KnownDetails): Promise<Details> {
  const details = known.get(uuid) ?? (await readDetails(nvml, device));
  const { brand, architecture, computeCapability, pciBusId, minor } = details;
  if (brand && architecture && computeCapability && pciBusId && minor !== undefined) known.set(uuid, details);
  return details;
}

/** An administrator can change the mode at any time, so it is read at every probe. */
async function readComputeMode(nvml: Nvml, device: Handle): Promise<Limitation['reason'] | undefined> {
  return readCount((out) => nvml('nvmlDeviceGetComputeMode', device, out)).then(
    (mode) => COMPUTE_MODES[mode],
    unlessLost,
  );
}

/** Adds the limitation to `found`, and returns its description. */
function noteLimitation({ index, model }: Parent, reason: Limitation['reason'], found: Probe): string {
  (found.limitations ??= []).push({ index, model, reason });
  return describeLimitation({ index, model, reason });
}

async function withComputeMode(nvml: Nvml, device: Handle, gpu: Parent, found: Probe): Promise<Parent> {
  const reason = await readComputeMode(nvml, device);
  if (reason === undefined) return gpu;
  const problem = noteLimitation(gpu, reason, found);
  return reason === 'Prohibited' ? { ...gpu, healthy: false, problem } : { ...gpu, exclusive: true };
}

async function probeWhole(nvml: Nvml, device: Handle, gpu: Parent, found: Probe): Promise<void> {
  const memory = await readMemory(nvml, device).catch(ifUnsupported);
  if (memory) found.gpus.push({ ...(await withComputeMode(nvml, device, gpu, found)), ...memory });
  else found.failures.push({ index: gpu.index, uuid: gpu.uuid, problem: noteLimitation(gpu, 'NoMemoryFigure', found) });
}

async function probeGpu(nvml: Nvml, index: number, found: Probe, known: KnownDetails): Promise<void> {
  let uuid: string | undefined;
  try {
    const device = await readHandle((out) => nvml('nvmlDeviceGetHandleByIndex_v2', index, out));
    uuid = await readUuid(nvml, device);
    const model = (await readName(nvml, device)) ?? 'unknown';
    const managedMemory = await hasManagedMemory(nvml, device);
    const gpu = { uuid, index, model, healthy: true, managedMemory, ...(await detailsOf(nvml, device, uuid, known)) };
    const modes = await readPair((...out) => nvml('nvmlDeviceGetMigMode', device, ...out)).catch(ifUnsupported);
    if (modes?.[0] === MIG_ENABLED) {
      (found.partitioned ??= []).push(uuid);
      await probeInstances(nvml, device, await withComputeMode(nvml, device, gpu, found), found);
    } else {
      await probeWhole(nvml, device, gpu, found);
    }
  } catch (error) {
    found.failures.push({ index, uuid, problem: messageOf(error) });
  }
}

/** CUDA 12.4 comes as 12040. */
async function readCudaVersion(nvml: Nvml): Promise<string> {
  const version = await readCount((out) => nvml('nvmlSystemGetCudaDriverVersion', out));
  return `${Math.floor(version / 1000)}.${Math.floor((version % 1000) / 10)}`;
}

/** Asks the driver about every GPU. Never rejects. */
export async function probe(nvml: Nvml, known: KnownDetails = new Map()): Promise<Probe> {
  const found: Probe = { gpus: [], failures: [] };
  found.driverVersion = await readText((...out) => nvml('nvmlSystemGetDriverVersion', ...out)).catch(() => undefined);
  found.cudaDriverVersion = await readCudaVersion(nvml).catch(() => undefined);
  try {
    const count = await readCount((out) => nvml('nvmlDeviceGetCount_v2', out));
    for (let index = 0; index < count; index++) await probeGpu(nvml, index, found, known);
  } catch (error) {
    found.problem = messageOf(error);
  }
  return found;
}
