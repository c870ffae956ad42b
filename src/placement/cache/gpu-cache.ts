import { isDeepStrictEqual } from 'node:util';
import type { CountedPod, Gpu } from '../../model/inventory.js';
import type { PodUsage } from '../../model/usage.js';
import { countedTenants } from './counted-pods.js';
import type { Scorer } from '../scoring/scorer.js';
import { withUsage } from '../measured/reports.js';
import { loadOf, type GpuLoad, type Tenant } from './gpu-load.js';
import { evaluateNode, type NodeEvaluation } from '../scoring/node-fit.js';
import { keyOf } from '../pod.js';

/** What was worked out for a node since it last changed. */
interface Digest {
  loads: GpuLoad[];
  scorer?: Scorer;
  evaluation?: NodeEvaluation;
}

/** GPUs and their tenants. The two are kept apart, so a GPU that vanishes and returns finds its tenants again. */
export class GpuCache {
  /** Counts the changes that may have made room. */
  epoch = 0;
  onChange?: (node: string) => void;
  private readonly freedAt = new Map<string, number>();
  private readonly inventory = new Map<string, readonly Gpu[]>();
  private readonly tenants = new Map<string, Tenant>();
  private readonly tenantsByNode = new Map<string, Set<Tenant>>();
  private readonly counted = new Map<string, readonly CountedPod[]>();
  private readonly usage = new Map<string, readonly PodUsage[]>();
  private readonly digests = new Map<string, Digest>();

  setGpus(node: string, gpus: readonly Gpu[]): void {
    const distinct = [...new Map(gpus.map((gpu) => [gpu.uuid, gpu])).values()];
    if (isDeepStrictEqual(distinct, this.inventory.get(node))) return;
    this.inventory.set(node, distinct);
    this.outdate(node);
    this.markFreed(node);
  }

  setCounted(node: string, pods: readonly CountedPod[]): void {
    const old = this.counted.get(node) ?? [];
    if (isDeepStrictEqual(pods, old)) return;
    this.counted.set(node, pods);
    this.outdate(node);
    if (old.some((was) => !pods.some((pod) => isDeepStrictEqual(pod, was)))) this.markFreed(node);
  }

  setUsage(node: string, pods: readonly PodUsage[]): void {
    if (isDeepStrictEqual(pods, this.usage.get(node) ?? [])) return;
    this.usage.set(node, pods);
    this.outdate(node);
    this.markFreed(node);
  }

  removeNode(node: string): void {
    this.usage.delete(node);
    this.counted.delete(node);
    this.inventory.delete(node);
    this.outdate(node);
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
    this.outdate(tenant.node);
  }

  remove(key: string): void {
    const old = this.take(key);
    if (old) this.markFreed(old.node);
  }

  loads(node: string): readonly GpuLoad[] {
    return this.digest(node).loads;
  }

  /** Worked out once for as long as the node and the judge stay the same. */
  evaluation(scorer: Scorer, node: string): NodeEvaluation {
    const digest = this.digest(node);
    if (digest.scorer !== scorer || !digest.evaluation) {
      digest.scorer = scorer;
      digest.evaluation = evaluateNode(scorer, node, digest.loads);
    }
    return digest.evaluation;
  }

  /** The nodes that may have gained room after an epoch, each with the epoch at which it last did. */
  freedSince(epoch: number): [node: string, epoch: number][] {
    return [...this.freedAt].filter(([, freed]) => freed > epoch);
  }

  private outdate(node: string): void {
    this.digests.delete(node);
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
    this.outdate(tenant.node);
    return tenant;
  }

  private digest(node: string): Digest {
    const known = this.digests.get(node);
    if (known) return known;
    const gpus = this.inventory.get(node);
    if (!gpus) return { loads: [] };
    const assigned = withUsage([...(this.tenantsByNode.get(node) ?? [])], this.usage.get(node));
    const tenants = [...assigned, ...countedTenants(node, this.counted.get(node) ?? [], assigned)];
    const loads = gpus.map((gpu) => loadOf(gpu, tenants));
    // With every field from the start, all digests have one compact shape.
    const digest = { loads, scorer: undefined, evaluation: undefined };
    this.digests.set(node, digest);
    return digest;
  }
}
