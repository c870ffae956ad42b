import { keyOf, type PodRef, type PodView } from '../pod.js';
import type { NodeCache, NodeRequests } from './node-cache.js';

interface Entry {
  /** Kept only for a pod that has or wants a shared GPU. */
  pod?: PodView;
  /** What the node cache counts for the pod, once it is bound. */
  requests?: NodeRequests;
  /** The Unix time of an eviction, which counts before the informer shows the pod terminating. */
  evictedAt?: number;
}

/** The unfinished pods, as the informer last showed them. It keeps the node cache's totals up to date. */
export class PodCache {
  private readonly entries = new Map<string, Entry>();
  private readonly boundByPriority = new Map<number, number>();

  constructor(private readonly nodes: NodeCache) {}

  get(ref: PodRef): PodView | undefined {
    return this.entries.get(keyOf(ref))?.pod;
  }

  observe(pod: PodView): void {
    const { node, host, assignment } = pod;
    const old = this.entries.get(keyOf(pod.ref))?.requests;
    const same = old?.node === node && old?.cpu === host.cpu && old.memory === host.memory;
    const requests = same ? old : node === undefined ? undefined : { ...host, node, tenant: assignment !== undefined };
    const shares = pod.reading.kind === 'request' || assignment !== undefined;
    this.replace(keyOf(pod.ref), shares ? pod : undefined, requests);
  }

  forget(ref: PodRef): void {
    this.replace(keyOf(ref));
  }

  setEvictedAt(ref: PodRef, time: number | undefined): void {
    const entry = this.entries.get(keyOf(ref));
    if (entry?.pod) entry.evictedAt = time;
  }

  /** The Unix time by which a terminating or evicted pod should be gone. */
  goneBy(ref: PodRef): number | undefined {
    const entry = this.entries.get(keyOf(ref));
    return entry?.pod?.deleteBy ?? entry?.evictedAt;
  }

  /** Lets a cluster that uses no priorities skip every search for victims. */
  hasBoundBelow(priority: number): boolean {
    return [...this.boundByPriority.keys()].some((other) => other < priority);
  }

  private replace(key: string, pod?: PodView, requests?: NodeRequests): void {
    const old = this.entries.get(key);
    this.countPriority(old?.pod, -1);
    this.countPriority(pod, 1);
    if (old?.requests !== requests) {
      if (old?.requests) this.nodes.count(old.requests, -1);
      if (requests) this.nodes.count(requests, 1);
    }
    if (pod ?? requests) this.entries.set(key, { pod, requests, evictedAt: pod && old?.evictedAt });
    else this.entries.delete(key);
  }

  private countPriority(pod: PodView | undefined, change: number): void {
    if (pod?.node === undefined) return;
    const count = (this.boundByPriority.get(pod.priority) ?? 0) + change;
    if (count === 0) this.boundByPriority.delete(pod.priority);
    else this.boundByPriority.set(pod.priority, count);
  }
}
