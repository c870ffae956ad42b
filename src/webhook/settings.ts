import { DEFAULT_SCHEDULER_NAME } from '../model/names.js';
import { DEFAULT_GPU_SIZE } from '../model/size.js';

export const MOUNT_SOURCES = ['host-path', 'device-plugin'] as const;
export const PRELOAD_METHODS = ['env', 'file'] as const;
export const GPU_METHODS = ['env', 'cdi', 'volume-mounts', 'device-nodes'] as const;
export const QUALIFIED_PODS = ['none', 'single-gpu', 'all'] as const;

export interface MutationSettings {
  /** Absent when the cluster's own scheduler calls the extender, so that pods keep their schedulerName. */
  schedulerName?: string;
  /** Other schedulers whose sharing pods go to the one that calls the extender. A name may start with `*`. */
  replaceSchedulers?: readonly string[];
  /** Whether to add the host memory that GPU memory swaps into. */
  reserveSwap: boolean;
  /** Bytes for each GPU of a pod that declares no memory. Its GPU is not yet known at admission. */
  wholeGpuSwap: number;
  /** Whether every sharing pod carries its GPU memory as a resource, for quotas. */
  memoryResource?: boolean;
  /** The bytes that a whole GPU counts for in that resource; `wholeGpuSwap` if absent. */
  wholeGpuMemory?: number;
  /** Who mounts the library and the socket. Pod Security does not check a device plugin's mounts. */
  mounts: (typeof MOUNT_SOURCES)[number];
  /** LD_PRELOAD, or the /etc/ld.so.preload that the device plugin mounts. */
  preload: (typeof PRELOAD_METHODS)[number];
  /** NVIDIA_VISIBLE_DEVICES, the CDI annotations that the extender writes, or one of the device plugin's two methods. */
  gpuBy: (typeof GPU_METHODS)[number];
  /** The pods whose NVIDIA_VISIBLE_DEVICES has qualified CDI names on nodes that take those. */
  qualifiedNames: (typeof QUALIFIED_PODS)[number];
  /** The keys of the NoSchedule taints that sharing pods tolerate. */
  tolerate: readonly string[];
  /** Whether sharing pods name `nvidia.com/gpu`, so that the GPU Operator evicts them before a driver upgrade. */
  evictForDriverUpgrades?: boolean;
  /** Whether the pod's namespace has the label that turns on adoption. */
  adopt?: boolean;
  /** The runtime class for pods that name none. */
  runtimeClass?: string;
}

export const DEFAULT_SETTINGS = {
  schedulerName: DEFAULT_SCHEDULER_NAME,
  reserveSwap: true,
  wholeGpuSwap: DEFAULT_GPU_SIZE,
  mounts: 'host-path',
  preload: 'env',
  gpuBy: 'env',
  qualifiedNames: 'none',
  tolerate: ['nvidia.com/gpu'],
} satisfies MutationSettings;

/** The device plugin is not told which pod it serves, so with these methods a container gets all of the node's GPUs. */
export const givesAllGpus = ({ gpuBy }: MutationSettings): boolean =>
  gpuBy === 'volume-mounts' || gpuBy === 'device-nodes';
