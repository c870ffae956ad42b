import type { GpuCache } from './gpu-cache.js';
import type { Tenant } from './gpu-load.js';
import { keyOf, type PodRef, type PodView } from '../pod.js';

/** How long after we stop waiting for it a Binding could still take effect: the API server's own request timeout. */
export const BIND_SETTLE_MS = 60_000;
/** How long the watch gets to show a pod before we ask for it. */
export const CHECK_INTERVAL_MS = 5000;

export type BindOutcome = 'bound' | 'failed' | 'unknown';

/** To be told what the API server said of the pod, or nothing if it has no pod of that name. */
export interface BindCheck {
  pod: PodRef;
  answer: (found: PodView | undefined) => void;
}

interface Reservation {
  pod: PodRef;
  bindsUnderWay: number;
  /** Absent while every Binding has certainly failed. */
  mayLandUntil?: number;
  checkAt: number;
}

/** Shares whose Binding was sent and whose pod the watch has not shown as bound. None is freed on a guess. */
export class Reservations {
  private readonly open = new Map<string, Reservation>();

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly now: () => number,
    private readonly onFreed: (key: string) => void,
  ) {}

  /** Counts the tenant from now on. The result is to be called once, with how its Binding went. */
  begin(tenant: Omit<Tenant, 'state'>): (outcome: BindOutcome) => void {
    const key = keyOf(tenant.pod);
    const reservation = this.open.get(key) ?? { pod: tenant.pod, bindsUnderWay: 0, checkAt: 0 };
    reservation.bindsUnderWay++;
    this.open.set(key, reservation);
    this.gpuCache.put({ ...tenant, state: 'reserved' });
    return (outcome) => {
      if (this.open.get(key) !== reservation) return;
      reservation.bindsUnderWay--;
      reservation.checkAt = this.now() + CHECK_INTERVAL_MS;
      if (outcome !== 'failed') reservation.mayLandUntil = this.now() + BIND_SETTLE_MS;
      if (reservation.bindsUnderWay === 0 && reservation.mayLandUntil === undefined) this.free(key);
    };
  }

  /** The watch has told the truth. */
  close(key: string): void {
    this.open.delete(key);
  }

  /** A watch never shows a pod that came and went while it was down, so overdue pods have to be asked for. */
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

  private reconcile(reservation: Reservation, askedAt: number, found: PodView | undefined): void {
    const key = keyOf(reservation.pod);
    if (this.open.get(key) !== reservation) return;
    if (!found || keyOf(found.ref) !== key || found.finished) {
      this.free(key);
    } else if (found.node === undefined) {
      if (reservation.bindsUnderWay === 0 && askedAt >= (reservation.mayLandUntil ?? 0)) this.free(key);
    } else if (found.assignment) {
      // It stays open: only a pod that the watch has shown is sure to have its deletion shown too.
      this.gpuCache.put({ pod: found.ref, node: found.node, assignment: found.assignment, state: 'reserved' });
    } else {
      this.free(key);
    }
  }

  private free(key: string): void {
    this.open.delete(key);
    this.gpuCache.remove(key);
    this.onFreed(key);
  }
}
