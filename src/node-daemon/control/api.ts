import { z } from 'zod';
import { TURN_ENDINGS } from '../../lock/events.js';
import { driverStateSchema } from '../../model/driver-state.js';
import { LONGEST_DURATION_MS, SHORTEST_DURATION_MS } from '../../model/duration.js';
import { formatPercent } from '../../model/fraction.js';
import { ANTI_THRASH_MODES, QUEUE_KINDS } from '../../lock/settings.js';

export const STATUS_PATH = '/v1/status';
export const SETTINGS_PATH = '/v1/settings';
/** PUT releases the GPUs and DELETE resumes them. Both answer with the status. */
export const RELEASE_PATH = '/v1/release';

const duration = z.number().min(SHORTEST_DURATION_MS).max(LONGEST_DURATION_MS);
const settingsFields = {
  antiThrash: z.enum(ANTI_THRASH_MODES),
  queue: z.enum(QUEUE_KINDS),
  quantumMs: duration,
  autoQuantum: z.boolean(),
  graceMs: duration,
  prefetch: z.boolean(),
  learnWorkingSets: z.boolean(),
  anticipate: z.boolean().optional(),
};

export const settingsSchema = z.object({ ...settingsFields, priorityFirst: z.boolean().optional() });
export const settingsChangeSchema = z.strictObject(settingsFields).partial();

const tenantFields = {
  /** `namespace/name`, `pod UID`, `pid N` or `unknown ID`. */
  tenant: z.string(),
  podUid: z.string().optional(),
  pid: z.number().optional(),
};

const tenantSchema = z.object({
  ...tenantFields,
  state: z.enum(['holding', 'yielding', 'waiting', 'idle']),
  processes: z.number(),
  managedBytes: z.number(),
  /** Memory from `cuMemCreate` that the library can evict. Absent if there is none. */
  mappedBytes: z.number().optional(),
  /** The part of the mapped memory that is not on the GPU. */
  evictedBytes: z.number().optional(),
  /** The part of the mapped memory that counts as unswappable, and why. */
  stuckBytes: z.number().optional(),
  stuckReason: z.string().optional(),
  /** Fixed memory, stuck memory and contexts. Absent from a daemon of version 0.2 or earlier. */
  unswappableBytes: z.number().optional(),
  /** The same figure, from every version. */
  residentBytes: z.number(),
  demandBytes: z.number(),
  /** The demand is a learnt estimate of the working set. */
  demandLearnt: z.boolean().optional(),
  weight: z.number().optional(),
  /** The measured cost of switching to it. */
  switchMs: z.number().optional(),
  limitBytes: z.number().optional(),
  /** Its cap, as a share of GPU time. */
  compute: z.number().optional(),
  /** Why its work is held back: `compute` or `priority`. It is not in the queue, so `state` is not `waiting`. */
  throttled: z.string().optional(),
  /** The lengths of the current turn and the current wait. */
  heldMs: z.number().optional(),
  waitedMs: z.number().optional(),
  /** The sum of its waits since it connected, including the current one. */
  totalWaitedMs: z.number().optional(),
});

const turnSchema = z.object({
  ...tenantFields,
  gpus: z.array(z.string()),
  start: z.number(),
  end: z.number(),
  why: z.enum(TURN_ENDINGS),
});

/** A pod's figures since this daemon first saw it, `observedMs` ago. Memory is without contexts. */
const podSchema = z.object({
  namespace: z.string(),
  name: z.string(),
  observedMs: z.number(),
  gpus: z.array(
    z.object({
      uuid: z.string(),
      declaredBytes: z.number(),
      allocatedBytes: z.number(),
      peakBytes: z.number(),
      /** The time for which it held the GPU, divided equally among those who held it together. */
      gpuMs: z.number(),
      waitedMs: z.number(),
    }),
  ),
});

/** Times are Unix milliseconds, and GPUs have their UUIDs as NVML gives them. */
export const statusSchema = z.object({
  version: z.literal(1),
  now: z.number(),
  settings: settingsSchema,
  gpus: z.array(
    z.object({
      uuid: z.string(),
      index: z.number(),
      model: z.string(),
      memoryBytes: z.number(),
      healthy: z.boolean(),
      problem: z.string().optional(),
      /** Holders, then waiters from the longest wait down, then the rest. */
      tenants: z.array(tenantSchema),
    }),
  ),
  /** Finished turns, in the order that they ended. */
  history: z.array(turnSchema),
  /** The unfinished pods that have a GPU. Absent outside a cluster, and from an older daemon. */
  pods: z.array(podSchema).optional(),
  /** Absent while the daemon has NVML open. */
  driver: driverStateSchema.optional(),
});

export type DaemonStatus = z.infer<typeof statusSchema>;
export type TenantStatus = z.infer<typeof tenantSchema>;
export type PodStatus = z.infer<typeof podSchema>;
export type TurnRecord = z.infer<typeof turnSchema>;

/** A tenant's state for a table, with its cap. */
export function describeState({ state, throttled, compute }: TenantStatus): string {
  const word = state === 'idle' && throttled ? (throttled === 'priority' ? 'outranked' : 'throttled') : state;
  return compute === undefined ? word : `${word} (cap ${formatPercent(compute)})`;
}

/** All that a tenant has allocated, with its contexts. Stuck memory is both mapped and unswappable, and counts once. */
export const allocatedBytesOf = ({
  managedBytes,
  residentBytes,
  mappedBytes = 0,
  stuckBytes = 0,
}: TenantStatus): number => managedBytes + residentBytes + mappedBytes - stuckBytes;
