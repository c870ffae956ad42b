import type { KubeClient } from '../../kube/client.js';
import { SYSTEM_CLOCK } from '../../kube/leader-election/elector.js';
import { fullName } from '../../model/names.js';
import type { Policy } from '../../model/policy.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { pause } from '../../system/pause.js';
import type { PodEventRecorder } from '../cluster/pod-events.js';
import { sendBinding } from '../cluster/binder.js';
import { fence } from './fence.js';
import { startInformers } from '../cluster/informers.js';
import { Scheduler } from '../../placement/scheduler.js';
import { findPod, wakePod } from '../cluster/pod-api.js';
import { keyOf, type PodRef } from '../../placement/pod.js';
import { evictPod, listBudgets } from '../cluster/eviction-api.js';
import { preempt, type Evictor } from '../cluster/preempt.js';
import { Preemption, type Preemptor } from '../../placement/preemption/preemption.js';
import type { BindCheck } from '../../placement/cache/reservations.js';
import type { SchedulerState } from '../verbs.js';

export interface LeaderTermOptions {
  client: KubeClient;
  policy: Policy;
  cdi?: boolean;
  recorder?: PodEventRecorder;
  log: Logger;
}

/** A replica's hold on the Lease, for one term. */
export interface HeldLease {
  /** By the local clock. */
  holds(): boolean;
  /** By the API server's word, given after `since` or else after the call. */
  confirm(since?: number): Promise<boolean>;
}

export interface LeaderTerm extends SchedulerState {
  end(): void;
}

/** Together these bound wake-ups, and questions about overdue binds, to 40 a second each. */
const ROUND_MS = 250;
const CALLS_PER_ROUND = 10;

async function inRounds<T>(
  take: (most: number) => T[],
  carryOut: (task: T) => Promise<void>,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) {
    await Promise.all(take(CALLS_PER_ROUND).map(carryOut));
    await pause(ROUND_MS, signal);
  }
}

/** All the API calls that kube-scheduler does not wait for. */
function startBackgroundLoops(
  { client, log, recorder }: LeaderTermOptions,
  { scheduler, backend }: SchedulerState,
  leads: Evictor['leads'],
  signal: AbortSignal,
): void {
  const { pending, reservations, preemption } = scheduler;
  const warn = (pod: PodRef, error: unknown, message: string): void =>
    log.warn({ pod: fullName(pod), cause: messageOf(error) }, message);

  const wake = (pod: PodRef): Promise<void> =>
    wakePod(client, pod).catch((error: unknown) => {
      warn(pod, error, 'could not wake a pod');
      pending.reconsider(keyOf(pod));
    });
  const ask = ({ pod, answer }: BindCheck): Promise<void> =>
    findPod(client, pod).then(answer, (error: unknown) => warn(pod, error, 'could not check on a bind'));

  void inRounds((most) => (backend.isReady() ? pending.takeWakeUps(most) : []), wake, signal);
  void inRounds((most) => reservations.takeChecks(most), ask, signal);
  if (!preemption) return;

  const evictor: Evictor = {
    budgets: () => listBudgets(client),
    evict: (pod, dryRun) => evictPod(client, pod, dryRun),
    onEvicted: (victim, by, node) => recorder?.evicted(victim, by, node),
    leads,
    log,
  };
  // One at a time, so that each sees the room that the last one took.
  const preemptors = (): Preemptor[] =>
    [backend.isReady() ? preemption.takePreemptor() : undefined].flatMap((preemptor) => preemptor ?? []);
  void inRounds(preemptors, (preemptor) => preempt(preemption, preemptor, evictor), signal);
  void inRounds((most) => (backend.isReady() ? preemption.takeWakeUps(most) : []), wake, signal);
}

/**
 * A stretch of being the only one that binds. Its ledger starts empty and is filled by consistent lists, so it lacks
 * nothing that was bound before, as one kept by a lagging watch might.
 */
export function beginLeaderTerm(options: LeaderTermOptions, lease?: HeldLease): LeaderTerm {
  const { client, policy, cdi, log } = options;
  const ending = new AbortController();
  const { signal } = ending;
  const confirmLead =
    lease && (async (since?: number): Promise<boolean> => (await lease.confirm(since)) && !signal.aborted);
  let synced = false;
  const state: SchedulerState = {
    // The Lease's keeper compares the ledger's times with its own.
    scheduler: new Scheduler(policy, () => SYSTEM_CLOCK.now()),
    backend: {
      // A watch that falls behind later only delays the freeing of room, since every bind goes through this ledger.
      isReady: () => synced && (lease?.holds() ?? true),
      findPod: (pod) => findPod(client, pod),
      bind: async (binding) => {
        await sendBinding(binding, { client, cdi, confirmLead });
        options.recorder?.placed(binding.pod, state.scheduler.gpuCache);
      },
    },
  };
  if (policy.preemption) state.scheduler.preemption = new Preemption(state.scheduler.gpuCache, policy, Date.now);

  async function takeOver(): Promise<void> {
    if (lease) await fence(client, log, signal);
    if (signal.aborted) return;
    const informers = startInformers(client, state.scheduler, log, state.scheduler.preemption?.roster);
    signal.addEventListener('abort', () => informers.stop());
    await informers.synced;
    synced = true;
    log.info('ready');
    startBackgroundLoops(options, state, confirmLead ?? (() => Promise.resolve(!signal.aborted)), signal);
  }
  void takeOver();
  return { ...state, end: () => ending.abort() };
}
