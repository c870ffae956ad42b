import type { GpuCache } from './gpu-cache.js';
import type { Tenant } from './gpu-load.js';
import { keyOf, type PodRef, type PodView } from '../pod.js';

/** How long after we stop waiting for it a Binding could still take effect: the API server's own request timeout. */
export const BIND_SETTLE_MS = 60_000;
/** How long the informer gets to show a pod before the pod is read from the API server. */
export const CHECK_INTERVAL_MS = 5000;

export type BindOutcome = 'bound' | 'failed' | 'unknown';

/** `answer` takes the pod that the API server has under that name, if any, and returns whether it was unreserved. */
interface BindCheck {
  pod: PodRef;
  answer: (found: PodView | undefined) => boolean;
}

interface Reservation {
  pod: PodRef;
  bindsUnderWay: number;
  /** Absent while every Binding has certainly failed. */
  mayLandUntil?: number;
  checkAt: number;
}

/** Shares whose Binding was sent and whose pod the informer has not shown as bound. None is freed on a guess. */
export class Reservations {
  private readonly open = new Map<string, Reservation>();

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly now: () => number,
  ) {}

  /** Counts the tenant. Call the result once with the Binding's outcome; it returns whether the pod was unreserved. */
  begin(tenant: Omit<Tenant, 'state'>): (outcome: BindOutcome) => boolean {
    const key = keyOf(tenant.pod);
    const reservation = this.open.get(key) ?? { pod: tenant.pod, bindsUnderWay: 0, checkAt: 0 };
    reservation.bindsUnderWay++;
    this.open.set(key, reservation);
    this.gpuCache.put({ ...tenant, state: 'reserved' });
    return (outcome) => {
      if (this.open.get(key) !== reservation) return false;
      reservation.bindsUnderWay--;
      reservation.checkAt = this.now() + CHECK_INTERVAL_MS;
      if (outcome !== 'failed') reservation.mayLandUntil = this.now() + BIND_SETTLE_MS;
      return reservation.bindsUnderWay === 0 && reservation.mayLandUntil === undefined && this.unreserve(key);
    };
  }

  /** Ends the reservation of a pod that the informer has shown as bound or gone. */
  close(key: string): void {
    this.open.delete(key);
  }

  /** An informer misses a pod that came and went while its watch was down, so overdue pods have to be read. */
  takeChecks(most: number): BindCheck[] {
    const askedAt = this.now();
    return [...this.open.values()]
      .filter(({ bindsUnderWay, checkAt }) => bindsUnderWay === 0 && checkAt <= askedAt)
      .sort((a, b) => a.checkAt - b.checkAt)
      .slice(0, most)
      .map((reservation) => {
        reservation.checkAt = askedAt + CHECK_INTERVAL_MS;
        return { pod: reservation.pod, answer: (found) => this.reconcile(reservation, askedAt, found) };
      });
  }

  private reconcile(reservation: Reservation, askedAt: number, found: PodView | undefined): boolean {
    const key = keyOf(reservation.pod);
    if (this.open.get(key) !== reservation) return false;
    if (!found || keyOf(found.ref) !== key || found.finished) return this.unreserve(key);
    if (found.node === undefined) {
      return reservation.bindsUnderWay === 0 && askedAt >= (reservation.mayLandUntil ?? 0) && this.unreserve(key);
    }
    if (!found.assignment) return this.unreserve(key);
    // The reservation stays open: only a pod that the informer has shown is sure to have its deletion shown too.
    this.gpuCache.put({ pod: found.ref, node: found.node, assignment: found.assignment, state: 'reserved' });
    return false;
  }

  private unreserve(key: string): true {
    this.open.delete(key);
    this.gpuCache.remove(key);
    return true;
  }
}
