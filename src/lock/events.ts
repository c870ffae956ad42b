import type { LockSettings } from './settings.js';

/** One process. Whoever feeds the scheduler numbers them. */
export type ClientId = number;

/** Memory on one GPU that belongs to all the processes that name it, in whichever pods. */
export interface Claim {
  id: string;
  memory: number;
  workingSet: number;
}

/** What one process has on one GPU. */
export interface GpuUsage {
  managed: number;
  fixed: number;
  contexts: number;
  claim?: Claim;
}

/** Bytes on each GPU. */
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
  /** What the cluster has on record for a tenant, which overrules its processes. */
  | { type: 'share'; tenant: string; share: Declared | undefined; priority?: number }
  /** The bytes that CUDA can use on each GPU. */
  | { type: 'gpus'; sizes: ReadonlyMap<string, number> }
  | { type: 'settings'; settings: LockSettings }
  /** From now on, for this long, only processes that were running already get the lock. */
  | { type: 'recover'; ms: number }
  | { type: 'tick' };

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
  /** To be carried out in this order. */
  effects: Effect[];
  /** When a `tick` is due, unless another event comes first. */
  deadline: number | undefined;
}
