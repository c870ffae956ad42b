import { isDeepStrictEqual } from 'node:util';
import type { CountedPod, Gpu } from '../../model/inventory.js';
import type { PodUsage } from '../../model/usage.js';
import { countedTenants } from './counted-pods.js';
import { withUsage } from '../measured/reports.js';
import { loadOf, type GpuLoad, type Tenant } from './gpu-load.js';
import { keyOf } from '../pod.js';

/** GPUs and their tenants. The two are kept apart, so a GPU that vanishes and returns finds its tenants again. */
export class GpuCache {
  /** Counts the changes that may have made room. */
  epoch = 0;
  /** Counts the changes to nodes' lists of GPUs. */
  resizes = 0;
  /** Lets an index drop what it derived from the node. */
  onChange?: (node: string) => void;
  private readonly freedAt = new Map<string, number>();
  private readonly inventory = new Map<string, readonly Gpu[]>();
  private readonly tenants = new Map<string, Tenant>();
  private readonly tenantsByNode = new Map<string, Set<Tenant>>();
  private readonly counted = new Map<string, readonly CountedPod[]>();
  private readonly usage = new Map<string, readonly PodUsage[]>();
  /** Computed on demand, and kept until the node changes. */
  private readonly loadsByNode = new Map<string, GpuLoad[]>();

  setGpus(node: string, gpus: readonly Gpu[]): void {
    const distinct = [...new Map(gpus.map((gpu) => [gpu.uuid, gpu])).values()];
    if (isDeepStrictEqual(distinct, this.inventory.get(node))) return;
    this.inventory.set(node, distinct);
    this.resizes++;
    this.invalidate(node);
    this.markFreed(node);
  }

  setCounted(node: string, pods: readonly CountedPod[]): void {
    const old = this.counted.get(node) ?? [];
    if (isDeepStrictEqual(pods, old)) return;
    this.counted.set(node, pods);
    this.invalidate(node);
    if (old.some((was) => !pods.some((pod) => isDeepStrictEqual(pod, was)))) this.markFreed(node);
  }

  setUsage(node: string, pods: readonly PodUsage[]): void {
    if (isDeepStrictEqual(pods, this.usage.get(node) ?? [])) return;
    this.usage.set(node, pods);
    this.invalidate(node);
    this.markFreed(node);
  }

  removeNode(node: string): void {
    this.usage.delete(node);
    this.counted.delete(node);
    if (this.inventory.delete(node)) this.resizes++;
    this.invalidate(node);
    this.freedAt.delete(node);
  }

  has(node: string): boolean {
    return this.inventory.has(node);
  }

  nodes(): string[] {
    return [...this.inventory.keys()].sort();
  }

  tenant(key: string): Tenant | undefined {
    return this.tenants.get(key);
  }

  /** Replaces whatever the same pod had. */
  put(tenant: Tenant): void {
    const key = keyOf(tenant.pod);
    const old = this.take(key);
    if (old && (old.node !== tenant.node || !isDeepStrictEqual(old.assignment.uuids, tenant.assignment.uuids))) {
      this.markFreed(old.node);
    }
    this.tenants.set(key, tenant);
    this.tenantsByNode.set(tenant.node, (this.tenantsByNode.get(tenant.node) ?? new Set<Tenant>()).add(tenant));
    this.invalidate(tenant.node);
  }

  remove(key: string): Tenant | undefined {
    const old = this.take(key);
    if (old) this.markFreed(old.node);
    return old;
  }

  loads(node: string): readonly GpuLoad[] {
    const known = this.loadsByNode.get(node);
    if (known) return known;
    const gpus = this.inventory.get(node);
    if (!gpus) return [];
    const assigned = withUsage([...(this.tenantsByNode.get(node) ?? [])], this.usage.get(node));
    const tenants = [...assigned, ...countedTenants(node, this.counted.get(node) ?? [], assigned)];
    const loads = gpus.map((gpu) => loadOf(gpu, tenants));
    this.loadsByNode.set(node, loads);
    return loads;
  }

  /** The nodes that may have gained room after an epoch, each with the epoch at which it last did. */
  freedSince(epoch: number): [node: string, epoch: number][] {
    return [...this.freedAt].filter(([, freed]) => freed > epoch);
  }

  private invalidate(node: string): void {
    this.loadsByNode.delete(node);
    this.onChange?.(node);
  }

  private markFreed(node: string): void {
    if (this.inventory.has(node)) this.freedAt.set(node, ++this.epoch);
  }

  private take(key: string): Tenant | undefined {
    const tenant = this.tenants.get(key);
    if (!tenant) return undefined;
    this.tenants.delete(key);
    const neighbours = this.tenantsByNode.get(tenant.node);
    neighbours?.delete(tenant);
    if (neighbours?.size === 0) this.tenantsByNode.delete(tenant.node);
    this.invalidate(tenant.node);
    return tenant;
  }
}
