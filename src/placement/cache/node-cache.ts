import type { HostResources } from '../../model/host-resources.js';

export interface NodeInfo {
  /** Absent until the Node has been seen. */
  allocatable?: HostResources;
  /** Requested by all its pods, whoever scheduled them. */
  readonly requested: HostResources;
  /** Requested by the pods with a share of a GPU. */
  readonly requestedByTenants: HostResources;
  pods: number;
}

/** What one bound pod requests of its node. */
export interface NodeRequests extends HostResources {
  node: string;
  tenant: boolean;
}

/** The CPU and RAM of nodes, and what bound pods request of them. It steers scores, and never refuses a pod. */
export class NodeCache {
  /** Counts arrivals and departures of tenants. */
  turnover = 0;
  /** Counts the changes to nodes' allocatable CPU. */
  resizes = 0;
  /** Lets an index drop what it derived from the node. */
  onChange?: (node: string) => void;
  private readonly nodes = new Map<string, NodeInfo>();

  get(node: string): Readonly<NodeInfo> | undefined {
    return this.nodes.get(node);
  }

  entries(): Iterable<[string, Readonly<NodeInfo>]> {
    return this.nodes;
  }

  setAllocatable(node: string, allocatable: HostResources | undefined): void {
    if (allocatable?.cpu !== this.nodes.get(node)?.allocatable?.cpu) this.resizes++;
    this.change(node, (host) => (host.allocatable = allocatable));
  }

  count({ node, cpu, memory, tenant }: NodeRequests, sign: 1 | -1): void {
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
    const host = this.nodes.get(node) ?? {
      allocatable: undefined,
      requested: { cpu: 0, memory: 0 },
      requestedByTenants: { cpu: 0, memory: 0 },
      pods: 0,
    };
    edit(host);
    if (host.allocatable || host.pods > 0) this.nodes.set(node, host);
    else this.nodes.delete(node);
    this.onChange?.(node);
  }
}
