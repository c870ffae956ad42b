import { keyOf, type PodRef, type PodView } from '../pod.js';

/** A pod that is still there this long after its grace period is not waited for. */
export const OVERDUE_MS = 2 * 60_000;

/** The pods that have or want a shared GPU, as the watch last showed them. */
export class Roster {
  private readonly pods = new Map<string, PodView>();
  private readonly evictedAt = new Map<string, number>();
  private readonly boundByPriority = new Map<number, number>();

  /** `now` gives Unix time in milliseconds. */
  constructor(private readonly now: () => number) {}

  get(ref: PodRef): PodView | undefined {
    return this.pods.get(keyOf(ref));
  }

  observe(pod: PodView): void {
    if (pod.finished || (pod.reading.kind !== 'request' && !pod.assignment)) {
      this.forget(pod.ref);
      return;
    }
    this.count(this.get(pod.ref), -1);
    this.count(pod, 1);
    this.pods.set(keyOf(pod.ref), pod);
  }

  forget(ref: PodRef): void {
    this.count(this.get(ref), -1);
    this.pods.delete(keyOf(ref));
    this.evictedAt.delete(keyOf(ref));
  }

  /** Makes the pod count as leaving before the watch shows that. */
  setEvicted(ref: PodRef, evicted: boolean): void {
    if (evicted && this.get(ref)) this.evictedAt.set(keyOf(ref), this.now());
    else this.evictedAt.delete(keyOf(ref));
  }

  isLeaving(ref: PodRef): boolean {
    const due = this.get(ref)?.deleteBy ?? this.evictedAt.get(keyOf(ref));
    return due !== undefined && this.now() < due + OVERDUE_MS;
  }

  /** Spares a cluster that uses no priorities every search. */
  hasBoundBelow(priority: number): boolean {
    return [...this.boundByPriority.keys()].some((other) => other < priority);
  }

  private count(pod: PodView | undefined, change: number): void {
    if (pod?.node === undefined) return;
    const count = (this.boundByPriority.get(pod.priority) ?? 0) + change;
    if (count === 0) this.boundByPriority.delete(pod.priority);
    else this.boundByPriority.set(pod.priority, count);
  }
}
