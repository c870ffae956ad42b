import type { PodEvent } from '../../kube/event-queue.js';
import { formatDuration } from '../../model/duration.js';
import { formatSize } from '../../model/size.js';
import { readTenantId } from '../clients/identity.js';
import type { LockService } from '../clients/lock-service.js';

/** Four default quanta: longer than taking turns with a few others explains. */
export const LONG_WAIT_MS = 120_000;

type Lock = Pick<LockService, 'observe' | 'state' | 'nameOf'>;

/** Tells pods what the lock did to them, until the returned function is called. It names no other tenant. */
export function recordPodEvents(lock: Lock, record: (event: PodEvent) => void): () => void {
  let timer: NodeJS.Timeout | undefined;

  function warn(tenant: string, reason: string, action: string, note: () => string): void {
    const { podUid: uid } = readTenantId(tenant);
    const [namespace, name] = lock.nameOf(tenant).split('/');
    if (uid && namespace && name) record({ pod: { namespace, name, uid }, type: 'Warning', reason, action, note });
  }

  /** Runs only while somebody waits, and once after. */
  function checkWaits(): void {
    const { now, tenants } = lock.state();
    let nextMs = Infinity;
    for (const { id, waitingSince, footprints } of tenants) {
      if (waitingSince === undefined) continue;
      const waitedMs = now - waitingSince;
      nextMs = Math.min(nextMs, LONG_WAIT_MS - (waitedMs % LONG_WAIT_MS));
      if (waitedMs < LONG_WAIT_MS) continue;
      const others = tenants.filter(
        (other) => other.id !== id && [...footprints.keys()].some((gpu) => other.footprints.has(gpu)),
      ).length;
      const company = others === 1 ? '1 other tenant' : `${others} other tenants`;
      warn(
        id,
        'GPULongWait',
        'Waiting',
        () =>
          `Has waited ${formatDuration(waitedMs)} for a turn on a GPU that it shares with ${company}; ` +
          'a lower gpubaton.io/max-thrash-risk gets a quieter GPU',
      );
    }
    timer = nextMs === Infinity ? undefined : setTimeout(checkWaits, Math.ceil(nextMs));
  }

  function limitNote(tenant: string, gpu: string): string {
    const view = lock.state().tenants.find(({ id }) => id === tenant);
    const claimed = view?.footprints.get(gpu)?.claimed;
    const refused = 'A GPU allocation was refused, since it would pass';
    if (claimed)
      return `${refused} the claimed ${formatSize(claimed)}; raise the memory in the claim's capacity.requests`;
    if (view?.limit) return `${refused} the declared ${formatSize(view.limit)}; raise gpubaton.io/memory`;
    return `${refused} the limit; the container's log has the sizes`;
  }

  const unobserve = lock.observe({
    asked: () => {
      timer ??= setTimeout(checkWaits, LONG_WAIT_MS);
    },
    hitLimit: (tenant, gpu) => {
      // Now, since the process may be gone by the time that the Event is sent.
      const note = limitNote(tenant, gpu);
      warn(tenant, 'GPUMemoryLimit', 'Allocating', () => note);
    },
    ended: ({ tenant, why }) => {
      if (why !== 'revoked') return;
      warn(
        tenant,
        'GPULockRevoked',
        'Revoking',
        () =>
          'Lost its turn on the GPU, since it did not yield within the grace period; ' +
          "look for a stopped process or a very long kernel, or raise the daemon's grace",
      );
    },
  });
  return () => {
    unobserve();
    clearTimeout(timer);
  };
}
