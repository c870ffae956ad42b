import type { GpuRoute } from '../containers/gpu-route.js';

export const NVSHARE_RESOURCE = 'nvshare.com/gpu';
export const NVIDIA_RESOURCE = 'nvidia.com/gpu';
export const RENAMED_NVIDIA_RESOURCE = `${NVIDIA_RESOURCE}.shared`;
export const COUNTED_RESOURCES = [NVSHARE_RESOURCE, NVIDIA_RESOURCE, RENAMED_NVIDIA_RESOURCE] as const;

export const MAX_REPLICAS = 1000;

/** In the order of the driver's numbers for them. */
export const TIME_SLICES = ['default', 'short', 'medium', 'long'] as const;
export type TimeSlice = (typeof TIME_SLICES)[number];

export interface TimeSlicingOptions {
  /** NVIDIA's config file, or a directory of them. */
  path: string;
  /** The directory's file for a node without the label. */
  defaultName?: string;
  writeLabels: boolean;
}

/** The resources that pods ask for by count, with no webhook and no extender. */
export interface CountedOptions {
  /** How much nvshare.com/gpu each GPU adds. */
  nvshareDevices?: number;
  timeSlicing?: TimeSlicingOptions;
  /** The resources whose containers get the GPU and nothing else. */
  withoutLibrary: readonly string[];
  /** Wins over NVIDIA's config file, as the flags of NVIDIA's plugin do. */
  gpuBy?: GpuRoute;
}
