import { visibleDevices } from '../../model/cdi.js';
import type { Gpu } from '../../model/inventory.js';
import { UserError } from '../../model/user-error.js';
import { readOnlyMount, type ContainerNeeds } from './needs.js';

/**
 * How the GPU itself reaches a container: as a CDI device, by a variable or a mount that NVIDIA's runtime reads, or,
 * where there is no such runtime, as device nodes and a folder with the driver.
 */
export const GPU_ROUTES = ['env', 'cdi', 'volume-mounts', 'device-nodes'] as const;
export type GpuRoute = (typeof GPU_ROUTES)[number];

/** The kind in the spec that `nvidia-ctk cdi generate` writes. */
export const DEFAULT_CDI_KIND = 'nvidia.com/gpu';
/** GKE installs the driver here. */
export const DEFAULT_DRIVER_DIR = '/home/kubernetes/bin/nvidia';
/** CUDA images have this folder's bin and lib64 on their search paths. */
const DRIVER_MOUNT = '/usr/local/nvidia';
/** NVIDIA's runtime takes the names of the mounts in here for a list of GPUs. */
const DEVICE_LIST = '/var/run/nvidia-container-devices';
/** CUDA opens these beside a GPU's own node. */
export const CONTROL_NODES = ['/dev/nvidiactl', '/dev/nvidia-uvm'];

/** What the routes need to know of the node's container stack. */
export interface ContainerStack {
  /** For `cdi`. */
  cdiKind?: string;
  /** For `env`, the kind that qualifies each UUID. Absent where the runtime takes bare UUIDs. */
  envCdiKind?: string;
  /** For `device-nodes`, like `controlNodes`. */
  driverDir?: string;
  controlNodes?: readonly string[];
}

export type RoutedGpu = Pick<Gpu, 'uuid' | 'minor' | 'mig'>;

/** A GPU that the inventory lacks is still known by its UUID. */
export function routedGpus(uuids: readonly string[], inventory: readonly Gpu[]): RoutedGpu[] {
  return uuids.map((uuid) => inventory.find((gpu) => gpu.uuid === uuid) ?? { uuid });
}

function whyUnreachable({ minor, mig }: RoutedGpu, route: GpuRoute | undefined): string | undefined {
  if (route !== 'device-nodes' || (minor !== undefined && !mig)) return undefined;
  const cause = mig ? 'it is a MIG instance' : 'the driver gives no minor number for it';
  return `cannot be passed as a device node, since ${cause}; use NVIDIA's runtime`;
}

/** Throws if the route cannot pass one of the GPUs, since the container would start and find no GPU. */
export function checkRoute(gpus: readonly RoutedGpu[], route: GpuRoute): void {
  for (const gpu of gpus) {
    const problem = whyUnreachable(gpu, route);
    if (problem) throw new UserError(`${gpu.uuid} ${problem}`);
  }
}

/** A GPU that the route cannot pass counts as unhealthy, so that no pod is placed on it. */
export function withUnreachable(gpus: readonly Gpu[], route: GpuRoute | undefined): Gpu[] {
  return gpus.map((gpu) => {
    const problem = gpu.healthy ? whyUnreachable(gpu, route) : undefined;
    return problem ? { ...gpu, healthy: false, problem } : gpu;
  });
}

/** The variables, mounts and devices that give a container these GPUs. NVIDIA_VISIBLE_DEVICES is always set, since CUDA images say "all". */
export function gpuNeeds(gpus: readonly RoutedGpu[], route: GpuRoute, stack: ContainerStack): ContainerNeeds {
  const { cdiKind = DEFAULT_CDI_KIND, envCdiKind } = stack;
  const uuids = gpus.map(({ uuid }) => uuid);
  const needs = (visible: string): ContainerNeeds => ({ env: { NVIDIA_VISIBLE_DEVICES: visible }, mounts: [] });
  switch (route) {
    case 'env':
      return needs(visibleDevices(uuids, envCdiKind));
    case 'cdi':
      return { ...needs('void'), cdiDevices: uuids.map((uuid) => ({ name: `${cdiKind}=${uuid}` })) };
    case 'volume-mounts':
      return {
        ...needs(DEVICE_LIST),
        mounts: uuids.map((uuid) => readOnlyMount('/dev/null', `${DEVICE_LIST}/${uuid}`)),
      };
    case 'device-nodes': {
      const { driverDir = DEFAULT_DRIVER_DIR, controlNodes = CONTROL_NODES } = stack;
      const gpuNodes = gpus.flatMap(({ minor }) => (minor === undefined ? [] : `/dev/nvidia${minor}`));
      const devices = [...controlNodes, ...gpuNodes].map((path) => ({
        hostPath: path,
        containerPath: path,
        permissions: 'rw',
      }));
      return { ...needs('void'), mounts: [readOnlyMount(driverDir, DRIVER_MOUNT)], devices };
    }
  }
}
