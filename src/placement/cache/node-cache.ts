import type { HostResources } from '../../model/host-resources.js';
import { keyOf, type PodView } from '../pod.js';

export interface NodeInfo {
  /** Absent until the Node has been seen. */
  allocatable?: HostResources;
  /** By all its pods, whoever scheduled them. */
  readonly requested: HostResources;
  /** By those with a share of a GPU. */
  readonly requestedByTenants: HostResources;
  pods: number;
}

interface Resident extends HostResources {
  node: string;
  tenant: boolean;
}

/** The CPU and RAM of nodes, and what bound pods request of them. It steers scores, and never refuses a pod. */
export class NodeCache {
  /** Counts arrivals and departures of tenants. */
  turnover = 0;
  onChange?: (node: string) => void;
  private readonly nodeCache = new Map<string, NodeInfo>();
  private readonly residents = new Map<string, Resident>();

  get(node: string): Readonly<NodeInfo> | undefined {
    return this.nodeCache.get(node);
  }

  entries(): Iterable<[string, Readonly<NodeInfo>]> {
    return this.nodeCache;
  }

  setAllocatable(node: string, allocatable: HostResources | undefined): void {
    this.change(node, (host) => (host.allocatable = allocatable));
  }

  observe({ ref, node, host, assignment, finished }: PodView): void {
    const key = keyOf(ref);
    const old = this.residents.get(key);
    if (finished || node === undefined) {
      this.forget(key);
    } else if (old?.node !== node || old.cpu !== host.cpu || old.memory !== host.memory) {
      this.forget(key);
      const resident = { cpu: host.cpu, memory: host.memory, node, tenant: assignment !== undefined };
      this.residents.set(key, resident);
      this.count(resident, 1);
    }
  }

  forget(key: string): void {
    const resident = this.residents.get(key);
    if (resident) this.count(resident, -1);
    this.residents.delete(key);
  }

  private count({ node, cpu, memory, tenant }: Resident, sign: 1 | -1): void {
    if (tenant) this.turnover++;
    this.change(node, (host) => {
      host.pods += sign;
      for (const total of tenant ? [host.requested, host.requestedByTenants] : [host.requested]) {
        // In whole thousandths, so that no rounding error builds up.
        total.cpu = Math.round((total.cpu + sign * cpu) * 1000) / 1000;
        total.memory += sign * memory;
      }
    });
  }

  private change(node: string, edit: (host: NodeInfo) => void): void {
    const host = this.nodeCache.get(node) ?? {
      allocatable: undefined,
      requested: { cpu: 0, memory: 0 },
      requestedByTenants: { cpu: 0, memory: 0 },
      pods: 0,
    };
    edit(host);
    if (host.allocatable || host.pods > 0) this.nodeCache.set(node, host);
    else this.nodeCache.delete(node);
    this.onChange?.(node);
  }
}
