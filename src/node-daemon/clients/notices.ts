import type { Crowding, Notice } from '../../lock/events.js';
import { formatSize } from '../../model/size.js';
import type { Logger } from '../../system/log.js';
import { RateLimiter } from '../../system/rate-limiter.js';

type Cause = Crowding['by'][number];

/** The lock limits its notices for each tenant, but outside pods every new process is a new tenant. */
const QUIET_MS = 10_000;

const REASONS: Record<Cause['why'], string> = {
  fixed:
    'it is exported, in arrays, or allocated with swapping off or by an older library; ' +
    'turn swapping on, or give this workload a GPU of its own',
  headroom: 'there is too little host RAM to copy it to; raise the memory limit by that much, or free RAM on the host',
  busy: 'its work has not drained; look for a very long kernel',
  failed: "the driver failed to evict it; the workload's log has the error",
  unanswered: 'a process does not answer; look for one that is stopped or in a debugger',
};

/** Says why a tenant's memory stays on the GPU, and what to do about it. */
export const explainUnswappable = ({ bytes, why }: Cause): string =>
  `${formatSize(bytes)} of its GPU memory cannot be swapped, since ${REASONS[why]}`;

export function logNotices(log: Logger, nameOf: (tenant: string) => string): (notice: Notice) => void {
  const warnings = RateLimiter.oncePer(QUIET_MS);
  return (notice) => {
    if (notice.type === 'eviction') {
      log.debug({ tenant: nameOf(notice.tenant), gpu: notice.gpu, outcome: notice.outcome }, 'an eviction ended');
    } else if (notice.type === 'crowded' && warnings.take(performance.now())) {
      const { tenant, gpu, missing, by } = notice;
      const cause = by.map((each) => `${nameOf(each.tenant)}: ${explainUnswappable(each)}`).join('. ');
      const fields = { tenant: nameOf(tenant), gpu, missing: formatSize(missing), cause };
      log.warn(fields, 'a tenant does not fit beside memory that cannot be swapped');
    }
  };
}
