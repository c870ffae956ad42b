import { keyOf, type PodRef, type PodView } from '../pod.js';
import { GpuCache } from './gpu-cache.js';
import type { Tenant } from './gpu-load.js';
import { NodeCache } from './node-cache.js';
import { PodCache } from './pod-cache.js';
import { Reservations } from './reservations.js';

/** How long a scored pod stays assumed. kube-scheduler does not say when it gives up on a pod. */
export const ASSUME_MS = 10_000;

/** The cluster as the scheduler sees it. A pod's share of a GPU is first assumed, then reserved, then bound. */
export class SchedulerCache {
  readonly gpus = new GpuCache();
  readonly nodes = new NodeCache();
  readonly pods = new PodCache(this.nodes);
  readonly reservations: Reservations;
  private readonly assumedUntil = new Map<string, number>();

  constructor(private readonly now: () => number) {
    this.reservations = new Reservations(this.gpus, now);
  }

  assume({ pod, node, assignment }: Omit<Tenant, 'state'>): void {
    this.gpus.put({ pod, node, assignment, state: 'expected' });
    this.assumedUntil.set(keyOf(pod), this.now() + ASSUME_MS);
  }

  /** Frees the pod's share if it is only assumed, and returns that share. */
  forgetAssumed(key: string): Tenant | undefined {
    return this.assumedUntil.delete(key) ? this.gpus.remove(key) : undefined;
  }

  expireAssumed(): void {
    const now = this.now();
    for (const [key, until] of this.assumedUntil) if (until <= now) this.forgetAssumed(key);
  }

  reservedOrBound(pod: PodRef): Tenant | undefined {
    const tenant = this.gpus.tenant(keyOf(pod));
    return tenant?.state === 'expected' ? undefined : tenant;
  }

  /** A terminating pod still runs, so it keeps its share. */
  observe(pod: PodView): void {
    const { ref, node, assignment } = pod;
    if (pod.finished) {
      this.forget(ref);
      return;
    }
    this.pods.observe(pod);
    // A bound pod's containers read their GPUs when they started, so editing its annotations does not move it.
    if (node === undefined || this.gpus.tenant(keyOf(ref))?.state === 'bound') return;
    this.confirm(keyOf(ref), assignment && { pod: ref, node, assignment, state: 'bound' });
  }

  forget(pod: PodRef): void {
    this.confirm(keyOf(pod), undefined);
    this.pods.forget(pod);
  }

  /** What the informer shows replaces whatever was assumed or reserved. */
  private confirm(key: string, tenant: Tenant | undefined): void {
    this.assumedUntil.delete(key);
    this.reservations.close(key);
    if (tenant) this.gpus.put(tenant);
    else this.gpus.remove(key);
  }
}
