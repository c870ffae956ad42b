import type { Policy } from '../model/policy.js';
import type { GpuCache } from './cache/gpu-cache.js';
import { Scorer } from './scoring/scorer.js';
import { evaluateNode } from './scoring/node-fit.js';
import { keyOf, type PodRef, type PodView } from './pod.js';
import { quotesRefusal } from './scoring/refusal.js';

/** A pod may be filtered after the informer showed its deletion. Nothing else would remove it. */
export const UNOBSERVED_TTL_MS = 10 * 60_000;
export const WAKE_INTERVAL_MS = 1000;
/** A pod with more feasible nodes than this counts as accepting any node, so that no long lists are kept. */
const MAX_KEPT_CANDIDATES = 64;

interface Entry {
  pod: PodView;
  /** When this version of the pod was first seen. */
  seenAt: number;
  filtered: boolean;
  forgetAt: number;
  wokenAt: number;
  /** Present while the pod is unschedulable: the GPU cache's epoch at its last check, and its feasible nodes. */
  waiting?: { since: number; nodes?: ReadonlySet<string> };
}

/** Keeps the requests of unbound pods, which a bind call lacks, and the unschedulable ones, as a scheduling queue does. */
export class PendingPods {
  private readonly entries = new Map<string, Entry>();

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly policy: Policy,
    private readonly now: () => number,
  ) {}

  get(key: string): PodView | undefined {
    return this.entries.get(key)?.pod;
  }

  /** When this version of the pod was first seen, if it is the one that is kept. */
  seenAt({ ref, version }: PodView): number | undefined {
    const entry = this.entries.get(keyOf(ref));
    return entry?.pod.version === version ? entry?.seenAt : undefined;
  }

  countWaiting(): number {
    return [...this.entries.values()].filter(({ waiting, pod }) => waiting && pod.reading.kind === 'request').length;
  }

  forget(key: string): void {
    this.entries.delete(key);
  }

  /** `refusedOn` is given if no node passed. */
  filtered(pod: PodView, refusedOn?: readonly string[]): void {
    const entry = this.entryFor(pod);
    this.update(entry, pod);
    entry.filtered = true;
    entry.forgetAt = Math.max(entry.forgetAt, this.now() + UNOBSERVED_TTL_MS);
    entry.waiting = refusedOn && {
      since: this.gpuCache.epoch,
      nodes: refusedOn.length <= MAX_KEPT_CANDIDATES ? new Set(refusedOn) : undefined,
    };
  }

  observe(pod: PodView): void {
    if (pod.reading.kind === 'none' && !this.entries.has(keyOf(pod.ref))) return;
    const entry = this.entryFor(pod);
    entry.forgetAt = Infinity;
    if (entry.filtered) return;
    this.update(entry, pod);
    // An earlier extender refused it, and room may have been freed since.
    if (quotesRefusal(pod.unscheduledBecause)) entry.waiting ??= { since: 0 };
  }

  expire(): void {
    const now = this.now();
    for (const [key, { forgetAt }] of this.entries) if (forgetAt <= now) this.entries.delete(key);
  }

  /** Returns up to `limit` unschedulable pods that now fit, the highest priority first, once for each gain of room. */
  takeWakeUps(limit: number): PodRef[] {
    const now = this.now();
    const { epoch } = this.gpuCache;
    const due = [...this.entries.values()]
      .filter(({ waiting, wokenAt }) => waiting && waiting.since < epoch && now - wokenAt >= WAKE_INTERVAL_MS)
      .sort((a, b) => b.pod.priority - a.pod.priority || a.wokenAt - b.wokenAt);
    if (due.length === 0) return [];

    const oldest = due.reduce((first, { waiting }) => Math.min(first, waiting?.since ?? 0), epoch);
    const freed = this.gpuCache.freedSince(oldest);
    const woken: PodRef[] = [];
    for (const entry of due) {
      if (woken.length >= limit) break;
      if (this.fitsOnAny(entry, freed)) {
        entry.wokenAt = now;
        woken.push(entry.pod.ref);
      }
      entry.waiting = { ...entry.waiting, since: epoch };
    }
    return woken;
  }

  /** Has an unschedulable pod checked again on every node, after a failed wake-up or an unreserve. */
  requeue(key: string): void {
    const waiting = this.entries.get(key)?.waiting;
    if (waiting) waiting.since = 0;
  }

  private fitsOnAny({ pod, waiting }: Entry, freed: [string, number][]): boolean {
    if (!waiting || pod.reading.kind !== 'request') return false;
    const scorer = new Scorer(pod.reading.request, this.policy);
    return freed.some(
      ([node, epoch]) =>
        epoch > waiting.since &&
        (waiting.nodes?.has(node) ?? true) &&
        evaluateNode(scorer, node, this.gpuCache.loads(node)).fit,
    );
  }

  private update(entry: Entry, pod: PodView): void {
    if (pod.version !== entry.pod.version) entry.seenAt = this.now();
    entry.pod = pod;
  }

  private entryFor(pod: PodView): Entry {
    const key = keyOf(pod.ref);
    const entry = this.entries.get(key) ?? {
      pod,
      seenAt: this.now(),
      filtered: false,
      forgetAt: 0,
      wokenAt: Number.MIN_SAFE_INTEGER,
    };
    this.entries.set(key, entry);
    return entry;
  }
}
