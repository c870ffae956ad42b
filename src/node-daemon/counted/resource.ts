import { LIBRARY_ENV } from '../../model/library-env.js';
import { containerNeeds, PRELOAD_TEXT, withGpus, type ContainerNeeds, type HostLayout } from '../containers/needs.js';
import { checkRoute, gpuNeeds, routedGpus, type ContainerStack, type GpuRoute } from '../containers/gpu-route.js';
import type { Inventory } from '../nvml/inventory.js';
import type { PreferenceRequest, Device, Resource } from '../kubelet/resource.js';
import { bringsLibrary, deviceIds, gpuOf } from './device-ids.js';
import type { GpuUsers } from './gpu-users.js';
import { leastLoaded } from './least-loaded.js';
import type { CountedOptions } from './options.js';

export interface ReplicaConfig {
  /** For each GPU. Without it, GPUs are offered whole. */
  replicas?: number;
  /** Whether a container that asks for more than one replica is refused. */
  onlyOne?: boolean;
  gpuBy?: GpuRoute;
}

export interface CountedNode extends Pick<CountedOptions, 'withoutLibrary' | 'gpuBy'> {
  stack?: ContainerStack;
  inventory: Inventory;
  users: GpuUsers;
  host: HostLayout;
}

/** A resource whose devices stand for GPUs. No webhook has seen its pods, so Allocate gives them all they need. */
export class CountedResource implements Resource {
  private readonly listeners = new Set<() => void>();

  constructor(
    readonly name: string,
    private config: ReplicaConfig,
    private readonly node: CountedNode,
  ) {}

  setConfig(config: ReplicaConfig): void {
    this.config = config;
    for (const listener of this.listeners) listener();
  }

  readonly subscribe = (listener: (devices: Device[]) => void): (() => void) => {
    const announce = (): void => listener(this.devices());
    this.listeners.add(announce);
    const unsubscribe = this.node.inventory.subscribe(announce);
    const unsubscribeFromGroups = this.node.users.subscribeToGroups(announce);
    return () => {
      this.listeners.delete(announce);
      unsubscribeFromGroups();
      unsubscribe();
    };
  };

  readonly prefer = (choice: PreferenceRequest): string[] => {
    const offered = this.devices().map(({ id }) => id);
    return leastLoaded(choice, offered, (uuid) => this.node.users.countOthers(uuid, this.name));
  };

  readonly allocate = (ids: string[]): ContainerNeeds => {
    if (this.config.onlyOne && ids.length > 1) {
      throw new Error(
        `a container asks for ${ids.length} ${this.name}, and failRequestsGreaterThanOne is set; ask for 1`,
      );
    }
    const { host, withoutLibrary, gpuBy = this.config.gpuBy ?? 'env', stack = {}, inventory } = this.node;
    const uuids = [...new Set(ids.map(gpuOf))];
    const gpus = routedGpus(uuids, inventory.current.gpus);
    checkRoute(gpus, gpuBy);
    const gpu = gpuNeeds(gpus, gpuBy, stack);
    if (!ids.every((id) => bringsLibrary(this.name, id, withoutLibrary))) return gpu;
    const library = containerNeeds(host);
    library.env[LIBRARY_ENV.assigned] = uuids.join(',');
    if (!host.preloadFile) library.env.LD_PRELOAD = PRELOAD_TEXT.trim();
    return withGpus(library, gpu);
  };

  /**
   * A second pod on a GPU in exclusive mode could make no context, so only its first replica is healthy. A counted pod
   * declares no memory, so beside a pod that must not take turns no replica is.
   */
  private devices(): Device[] {
    return this.node.inventory.current.gpus.flatMap(({ uuid, healthy, exclusive }) =>
      deviceIds(this.name, uuid, this.config.replicas).map((id, replica) => ({
        id,
        healthy: healthy && (!exclusive || replica === 0) && !this.node.users.hasGroup(uuid),
      })),
    );
  }
}
