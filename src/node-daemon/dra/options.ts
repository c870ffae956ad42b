import type { ContainerStack, GpuRoute } from '../containers/gpu-route.js';

/** How far claims may share one GPU. */
export interface Sharing {
  /** The limit on claimed memory, as a multiple of the GPU's size. */
  maxOversubscription: number;
  /** The limit on claimed activity, in percent. */
  maxActivity: number;
  /** Devices per GPU where the cluster has no consumable capacity. */
  replicas: number;
}

export const DEFAULT_SHARING: Sharing = { maxOversubscription: 4, maxActivity: 300, replicas: 10 };

/** The routes that an operator may choose. `env` is not one, since one claim's variable replaces another's. */
export const CLAIM_ROUTES = ['cdi', 'volume-mounts', 'device-nodes'] as const satisfies readonly GpuRoute[];
export type ClaimRoute = (typeof CLAIM_ROUTES)[number];

export interface DraOptions {
  kubeletDir: string;
  cdiDir: string;
  gpuBy: ClaimRoute;
  stack?: ContainerStack;
  /** The runtime class whose handler is NVIDIA's runtime. */
  runtimeClass?: string;
  preloadFile: boolean;
  sharing: Sharing;
  /** How long devices are kept back for the kubelet to register the plugin. */
  registrationWaitMs?: number;
}
