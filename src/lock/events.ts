import type { LockSettings } from './settings.js';

/** One process. The scheduler's caller assigns the numbers. */
export type ClientId = number;

/** A DRA claim's memory on one GPU. All processes that name the claim share it, even across pods. */
export interface Claim {
  id: string;
  memory: number;
  workingSet: number;
}

/** What one process has allocated on one GPU. `managed` is Unified Memory, which can be swapped; `fixed` cannot. */
export interface GpuUsage {
  managed: number;
  fixed: number;
  contexts: number;
  /** Memory from `cuMemCreate` that the process can move to host RAM when asked. */
  mapped?: number;
  /** The part of `mapped` that is not on the GPU. */
  evicted?: number;
  /** Memory that another process exported. It counts toward no limit. */
  imported?: number;
  claim?: Claim;
}

/** A tenant's declared memory limit and working set, in bytes on each GPU. */
export interface Declared {
  memory?: number;
  workingSet?: number;
  /** Its cap, as a share of GPU time. */
  compute?: number;
}

/** Too little host RAM, work that has not drained, or a driver error. */
export const EVICTION_REFUSALS = ['headroom', 'busy', 'failed'] as const;
export type EvictionRefusal = (typeof EVICTION_REFUSALS)[number];
/** Why mapped memory counts as unswappable. */
export type Obstacle = EvictionRefusal | 'unanswered';
export const EVICTION_OUTCOMES = ['done', 'cancelled', ...EVICTION_REFUSALS, 'unanswered'] as const;

export type ClientEvent =
  | { type: 'report'; gpu: string; usage: GpuUsage }
  /** `short`: the driver has refused memory that the totals already include. `capturing`: it cannot yield yet. */
  | { type: 'reserve'; id: number; gpu: string; usage: GpuUsage; short?: boolean; capturing?: boolean }
  | { type: 'acquire' }
  | { type: 'resume' }
  | { type: 'release'; turn: number }
  /** `work` counts the submissions that have finished since the grant. */
  | { type: 'progress'; turn: number; work: number }
  | { type: 'evicted'; id: number; gpu: string; why?: EvictionRefusal }
  | { type: 'disconnect' };

export type LockEvent =
  | (ClientEvent & { client: ClientId })
  /** `evicts`: the process has agreed to evict its mapped memory, and understands `room`. */
  | { type: 'connect'; client: ClientId; tenant: string; declared: Declared; evicts?: boolean }
  /** The share recorded when the tenant's pod was bound. It overrides what the pod's processes declare. */
  | { type: 'share'; tenant: string; share: Declared | undefined; priority?: number }
  /** The bytes that CUDA can use on each GPU. */
  | { type: 'gpus'; sizes: ReadonlyMap<string, number> }
  | { type: 'settings'; settings: LockSettings }
  /** For the next `ms`, only processes that were already running are granted the lock. */
  | { type: 'recover'; ms: number }
  | { type: 'tick' };

/** `outgrew` and `crowded` both mean that the holders stopped fitting: by this tenant's growth, or for another cause. */
export const TURN_ENDINGS = ['idle', 'disconnected', 'preempted', 'outgrew', 'crowded', 'revoked'] as const;
export type TurnEnding = (typeof TURN_ENDINGS)[number];

export type Reply =
  /** `calls` makes it a step: that many calls may go, and a yield follows. */
  | { type: 'grant'; turn: number; calls?: number; prefetch?: boolean }
  | { type: 'yield'; turn: number }
  /** For `ms`, a process that drains several GPUs may let through the calls that its own drain waits for. */
  | { type: 'unblock'; turn: number; ms: number }
  /** `room: false` tells the process to take a turn before it allocates, or after `short` in a turn, to give up. */
  | { type: 'reserved'; id: number; ok: boolean; others: number; room?: false; strandsNeighbour?: true }
  | { type: 'evict'; id: number; gpu: string; resident: number };

export interface EndedTurn {
  tenant: string;
  gpus: string[];
  start: number;
  end: number;
  why: TurnEnding;
}

export type Effect = (Reply & { client: ClientId }) | ({ type: 'ended' } & EndedTurn);

/** A tenant lacks `missing` bytes on a GPU, because of other tenants' memory that cannot be moved. */
export interface Crowding {
  type: 'crowded';
  tenant: string;
  gpu: string;
  missing: number;
  by: { tenant: string; bytes: number; why: Obstacle | 'fixed' }[];
}

/** Something for logs, Events and metrics, which no client is told. */
export type Notice =
  | Crowding
  | { type: 'eviction'; tenant: string; gpu: string; outcome: (typeof EVICTION_OUTCOMES)[number] }
  | { type: 'copied'; direction: 'out' | 'in'; bytes: number };

/** What the state machine asks of its caller after one event. */
export interface LockStep {
  /** The caller must carry these out in order. */
  effects: Effect[];
  notices?: Notice[];
  /** When a `tick` is due, unless another event comes first. */
  deadline: number | undefined;
}
