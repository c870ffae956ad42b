import { isDeepStrictEqual } from 'node:util';
import type { CountedPod } from '../../model/inventory.js';
import { fullName, GPU_RESOURCE } from '../../model/names.js';
import type { NodePod } from '../cluster/pods.js';
import type { CountedPods } from '../cluster/publisher.js';
import type { PodDevices } from '../kubelet/pod-resources.js';
import { bringsLibrary, gpuOf } from './device-ids.js';
import { NVIDIA_RESOURCE, NVSHARE_RESOURCE, RENAMED_NVIDIA_RESOURCE, type CountedOptions } from './options.js';

interface Holding {
  resource: string;
  id: string;
}

interface Holder {
  namespace: string;
  name: string;
  holdings: Holding[];
}

/** Which pods use which of the node's GPUs, by assignment or by a counted resource. */
export class GpuUsers implements CountedPods {
  current: CountedPod[] | undefined;
  private readonly resources: string[];
  private readonly pods = new Map<string, NodePod>();
  private readonly listeners = new Set<() => void>();
  private readonly groupListeners = new Set<() => void>();
  private grouped = new Set<string>();
  private holders: Holder[] = [];

  constructor(private readonly options: CountedOptions) {
    this.resources = [
      ...(options.nvshareDevices === undefined ? [] : [NVSHARE_RESOURCE]),
      // Both, since pods outlive the config under which they came.
      ...(options.timeSlicing ? [NVIDIA_RESOURCE, RENAMED_NVIDIA_RESOURCE] : []),
    ];
  }

  subscribe(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  /** Takes a pod from the informer. */
  setPod(uid: string, pod: NodePod | undefined): void {
    if (pod) this.pods.set(uid, pod);
    else this.pods.delete(uid);
    const ranks = [...this.pods.values()].filter(({ finished, group }) => !finished && group !== undefined);
    const grouped = new Set(ranks.flatMap(({ uuids }) => uuids));
    if (isDeepStrictEqual(grouped, this.grouped)) return;
    this.grouped = grouped;
    for (const listener of this.groupListeners) listener();
  }

  /** Whether the GPU has a pod with `gpubaton.io/group`. */
  hasGroup(uuid: string): boolean {
    return this.grouped.has(uuid);
  }

  /** Calls `listener` whenever `hasGroup` changes for some GPU, until the returned function is called. */
  subscribeToGroups(listener: () => void): () => void {
    this.groupListeners.add(listener);
    return () => this.groupListeners.delete(listener);
  }

  /** Takes the kubelet's list of every pod's devices. An older kubelet goes on listing pods that have finished. */
  setDevices(pods: readonly PodDevices[]): void {
    const finished = new Set([...this.pods.values()].filter((pod) => pod.finished).map((pod) => pod.name));
    this.holders = pods
      .map((pod) => ({ namespace: pod.namespace, name: pod.name, holdings: this.holdingsOf(pod) }))
      .filter((holder) => holder.holdings.length > 0 && !finished.has(fullName(holder)))
      .sort((a, b) => a.namespace.localeCompare(b.namespace) || a.name.localeCompare(b.name));

    const counted = this.holders.map(({ namespace, name, holdings }) => ({
      namespace,
      name,
      gpus: [...new Set(holdings.map(({ id }) => gpuOf(id)))].sort(),
      library: holdings.every(({ resource, id }) => bringsLibrary(resource, id, this.options.withoutLibrary)),
    }));
    if (isDeepStrictEqual(counted, this.current)) return;
    this.current = counted;
    for (const listener of this.listeners) listener();
  }

  /** Counts the pods that use a GPU other than through `resource`. */
  countOthers(uuid: string, resource: string): number {
    const assigned = [...this.pods.values()].filter((pod) => !pod.finished && pod.uuids.includes(uuid));
    const counted = this.holders.filter(({ holdings }) =>
      holdings.some((holding) => holding.resource !== resource && gpuOf(holding.id) === uuid),
    );
    return new Set([...assigned.map((pod) => pod.name), ...counted.map(fullName)]).size;
  }

  /** A container with a slot as well uses the GPUs of its assignment, since its own environment names them. */
  private holdingsOf({ containers }: PodDevices): Holding[] {
    return containers
      .filter(({ devices }) => !devices.some(({ resource }) => resource === GPU_RESOURCE))
      .flatMap(({ devices }) => devices.filter(({ resource }) => this.resources.includes(resource)))
      .flatMap(({ resource, ids }) => ids.map((id) => ({ resource, id })));
  }
}
