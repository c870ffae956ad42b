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
  claim?: Claim;
}

/** A tenant's declared memory limit and working set, in bytes on each GPU. */
export interface Declared {
  memory?: number;
  workingSet?: number;
}

export type ClientEvent =
  | { type: 'report'; gpu: string; usage: GpuUsage }
  | { type: 'reserve'; id: number; gpu: string; usage: GpuUsage }
  | { type: 'acquire' }
  | { type: 'resume' }
  | { type: 'release'; turn: number }
  /** `work` counts the submissions that have finished since the grant. */
  | { type: 'progress'; turn: number; work: number }
  | { type: 'disconnect' };

export type LockEvent =
  | (ClientEvent & { client: ClientId })
  | { type: 'connect'; client: ClientId; tenant: string; declared: Declared }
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
  | { type: 'grant'; turn: number; prefetch?: boolean }
  | { type: 'yield'; turn: number }
  | { type: 'reserved'; id: number; ok: boolean; others: number };

export interface EndedTurn {
  tenant: string;
  gpus: string[];
  start: number;
  end: number;
  why: TurnEnding;
}

export type Effect = (Reply & { client: ClientId }) | ({ type: 'ended' } & EndedTurn);

/** What the state machine asks of its caller after one event. */
export interface LockStep {
  /** The caller must carry these out in order. */
  effects: Effect[];
  /** When a `tick` is due, unless another event comes first. */
  deadline: number | undefined;
}
