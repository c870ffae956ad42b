import type { GpuRequest } from '../../model/request.js';
import type { Tenant } from '../cache/gpu-load.js';
import type { PodRef } from '../pod.js';

/** A pod that filter refused on all of `nodes`, and that may evict others there. */
export interface Preemptor {
  pod: PodRef;
  priority: number;
  request: GpuRequest;
  nodes: readonly string[];
  until: number;
  tryAt: number;
  /** What its PodGroup says, once that has been read: null if it states no size. */
  gangSize?: number | null;
}

/** Room for one pod, or for all that its gang still needs. */
export interface Plan {
  places: { preemptor: Preemptor; node: string; uuids: string[] }[];
  victims: Tenant[];
  /** Those on the same GPUs that leave anyway. */
  leaving: Tenant[];
}
