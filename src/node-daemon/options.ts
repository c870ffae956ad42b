import type { Logger } from '../system/log.js';
import type { Metrics } from '../system/metrics.js';
import type { CountedOptions, TimeSlice } from './counted/options.js';
import type { DraOptions } from './dra/options.js';
import type { ContainerStack, GpuRoute } from './containers/gpu-route.js';
import type { Inventory } from './nvml/inventory.js';
import type { LockSettings } from '../lock/settings.js';
import type { UsageTiming } from './usage/monitor.js';

export const SLOT_ROUTES = ['volume-mounts', 'device-nodes'] as const satisfies readonly GpuRoute[];

export interface DevicePluginOptions {
  kubeletDir: string;
  slotsPerGpu: number;
  preloadFile: boolean;
  /** How a slot brings the node's GPUs. Absent where pods ask the runtime for their own. */
  slotGpusBy?: (typeof SLOT_ROUTES)[number];
  stack?: ContainerStack;
}

/** What the daemon does for containers. */
export interface HostOptions {
  libraryDir: string;
  devicePlugin?: DevicePluginOptions;
  /** In place of the device plugin. Needs a cluster. */
  dra?: DraOptions;
}

export interface DaemonOptions {
  socketDir: string;
  /** Where to serve nvshare's clients too. */
  nvshareSocketDir?: string;
  settings: LockSettings;
  /** False leaves `cuMemCreate` memory on the GPU. */
  swapMappedMemory?: boolean;
  log: Logger;
  metrics?: Metrics;
  /** Adds the metrics that name pods. */
  podMetrics?: boolean;
  /** Without it, no cluster is touched. */
  nodeName?: string;
  kubeconfig?: string;
  context?: string;
  host?: HostOptions;
  /** Needs the device plugin. */
  counted?: CountedOptions;
  timeSlice?: TimeSlice;
  procRoot?: string;
  usageTiming?: UsageTiming;
  /** Fills the inventory and keeps it current, until the function that it resolves to is called. */
  findGpus?: (inventory: Inventory) => Promise<() => void>;
}
