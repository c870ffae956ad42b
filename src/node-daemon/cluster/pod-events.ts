import type { PodEvent } from '../../kube/event-queue.js';
import type { Crowding } from '../../lock/events.js';
import { formatDuration } from '../../model/duration.js';
import { formatSize } from '../../model/size.js';
import { countOf } from '../../model/words.js';
import { readTenantId } from '../clients/identity.js';
import type { LockService } from '../clients/lock-service.js';
import { explainUnswappable } from '../clients/notices.js';

/** Four default quanta: longer than taking turns with a few others explains. */
export const LONG_WAIT_MS = 120_000;

const REVOKED_NOTE =
  'Lost its turn on the GPU, since it did not yield within the grace period; ' +
  "look for a stopped process or a very long kernel, or raise the daemon's grace";

type Lock = Pick<LockService, 'observe' | 'state' | 'nameOf'>;

/** Records Events on the pods that the lock affects, until the result is called. No Event names another tenant. */
export function recordPodEvents(lock: Lock, record: (event: PodEvent) => void): () => void {
  let timer: NodeJS.Timeout | undefined;

  function warn(tenant: string, reason: string, action: string, text: string): void {
    const { podUid: uid } = readTenantId(tenant);
    const [namespace, name] = lock.nameOf(tenant).split('/');
    const note = (): string => text;
    if (uid && namespace && name) record({ pod: { namespace, name, uid }, type: 'Warning', reason, action, note });
  }

  /** Reschedules itself only while some tenant waits. */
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
      const note = `Has waited ${formatDuration(waitedMs)} for a turn on a GPU that it shares with ${countOf(others, 'other tenant')}`;
      warn(id, 'GPULongWait', 'Waiting', `${note}; a lower gpubaton.io/max-thrash-risk gets a quieter GPU`);
    }
    timer = nextMs === Infinity ? undefined : setTimeout(checkWaits, Math.ceil(nextMs));
  }

  function limitNote(tenant: string, gpu: string): string {
    const view = lock.state().tenants.find(({ id }) => id === tenant);
    const claimed = view?.footprints.get(gpu)?.claimed;
    const refused = 'A GPU allocation was refused, since it would exceed';
    if (claimed)
      return `${refused} the claimed ${formatSize(claimed)}; raise the memory in the claim's capacity.requests`;
    if (view?.limit) return `${refused} the declared ${formatSize(view.limit)}; raise gpubaton.io/memory`;
    return `${refused} the limit; the container's log has the sizes`;
  }

  function warnOfCrowding({ tenant, missing, by }: Crowding): void {
    const lacks = `${formatSize(missing)} of the GPU memory that it needs`;
    const result = 'so its allocations may fail, or it may wait or page';
    warn(
      tenant,
      'GPUMemoryCrowded',
      'Allocating',
      `Lacks ${lacks}, since another tenant's memory cannot be swapped, ${result}; recreate the pod to get another GPU, or look for GPUMemoryUnswappable Events on this node's pods`,
    );
    for (const cause of by) {
      warn(
        cause.tenant,
        'GPUMemoryUnswappable',
        'Swapping',
        `Keeps another tenant from fitting on the GPU: ${explainUnswappable(cause)}`,
      );
    }
  }

  const unobserve = lock.observe({
    asked: () => {
      timer ??= setTimeout(checkWaits, LONG_WAIT_MS);
    },
    hitLimit: (tenant, gpu) => warn(tenant, 'GPUMemoryLimit', 'Allocating', limitNote(tenant, gpu)),
    noticed: (notice) => {
      if (notice.type === 'crowded') warnOfCrowding(notice);
    },
    ended: ({ tenant, why }) => {
      if (why === 'revoked') warn(tenant, 'GPULockRevoked', 'Revoking', REVOKED_NOTE);
    },
  });
  return () => {
    unobserve();
    clearTimeout(timer);
  };
}
