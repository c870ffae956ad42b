import type { ContainerNeeds } from '../containers/needs.js';

export interface Device {
  /** Must be stable across restarts, since the kubelet checkpoints which pod has it. */
  id: string;
  healthy: boolean;
}

/** GetPreferredAllocation's request: choose `count` devices from `available`, including all of `required`. */
export interface PreferenceRequest {
  available: string[];
  required: string[];
  count: number;
}

/** An extended resource, as a device plugin offers it. */
export interface Resource {
  name: string;
  /** Calls `listener` now and after each change, until the returned function is called. */
  subscribe: (listener: (devices: Device[]) => void) => () => void;
  /** For one container, with ids from the latest list. An error fails its pod, with the message as the reason. */
  allocate: (ids: string[]) => ContainerNeeds | Promise<ContainerNeeds>;
  prefer?: (choice: PreferenceRequest) => string[];
}
