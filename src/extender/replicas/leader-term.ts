import type { KubeClient } from '../../kube/client.js';
import { SYSTEM_CLOCK } from '../../kube/leader-election/elector.js';
import { fullName } from '../../model/names.js';
import type { Policy } from '../../model/policy.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { retryLoop } from '../../system/retry.js';
import type { PodEventRecorder } from '../cluster/pod-events.js';
import { sendBinding } from '../cluster/binder.js';
import { fence } from './fence.js';
import { readGangSize } from '../cluster/pod-groups.js';
import { startInformers } from '../cluster/informers.js';
import { Scheduler } from '../../placement/scheduler.js';
import { findPod, wakePod } from '../cluster/pod-api.js';
import { keyOf, type PodRef } from '../../placement/pod.js';
import { evictPod, listBudgets } from '../cluster/eviction-api.js';
import { preempt, type Evictor } from '../cluster/preempt.js';
import type { Preemptor } from '../../placement/preemption/plan.js';
import { Preemption } from '../../placement/preemption/preemption.js';
import { SchedulerCache } from '../../placement/cache/scheduler-cache.js';
import { reconcilePlaceholders, type PlaceholderSettings } from '../placeholders/controller.js';
import type { Backend, SchedulerState } from '../verbs.js';

export interface LeaderTermOptions {
  client: KubeClient;
  policy: Policy;
  cdi?: boolean;
  placeholders?: PlaceholderSettings;
  recorder?: PodEventRecorder;
  log: Logger;
}

/** The Lease that a replica won in leader election, for one term. */
export interface HeldLease {
  /** Whether the term goes on, by the local clock. */
  holds(): boolean;
  /** Whether the API server confirmed the term after `since`, or else after this call. */
  confirm(since?: number): Promise<boolean>;
}

export interface LeaderTerm extends SchedulerState {
  end(): void;
}

/** Together these bound wake-ups, and checks on overdue binds, to 40 a second each. */
const ROUND_MS = 250;
const CALLS_PER_ROUND = 10;

/** Starts the API calls that kube-scheduler does not wait for: wake-ups, checks on binds, and preemption. */
function startBackgroundLoops(
  { client, log, recorder }: LeaderTermOptions,
  { scheduler, backend }: SchedulerState,
  leads: Evictor['leads'],
  signal: AbortSignal,
): void {
  const { pending, preemption } = scheduler;
  const onNewError = (cause: string): void => log.error({ cause }, 'a background loop failed; retrying');
  function inRounds<T>(take: (limit: number) => T[], run: (task: T) => Promise<void>): void {
    void retryLoop(() => Promise.all(take(CALLS_PER_ROUND).map(run)), { signal, delayMs: ROUND_MS, onNewError });
  }
  const warn = (pod: PodRef, error: unknown, message: string): void =>
    log.warn({ pod: fullName(pod), cause: messageOf(error) }, message);
  const wake = (pod: PodRef): Promise<void> =>
    wakePod(client, pod).catch((error: unknown) => {
      warn(pod, error, 'could not wake a pod');
      pending.requeue(keyOf(pod));
    });
  inRounds((limit) => (backend.isReady() ? pending.takeWakeUps(limit) : []), wake);
  inRounds(
    (limit) => scheduler.takeBindChecks(limit),
    ({ pod, answer }) =>
      findPod(client, pod).then(answer, (error: unknown) => warn(pod, error, 'could not check on a bind')),
  );
  if (!preemption) return;

  const evictor: Evictor = {
    preemption,
    budgets: () => listBudgets(client),
    gangSize: (namespace, job) => readGangSize(client, namespace, job),
    evict: (pod, dryRun) => evictPod(client, pod, dryRun),
    onEvicted: (victim, by, node) => recorder?.evicted(victim, by, node),
    leads,
    log,
  };
  // Preemptors go one at a time, so that each sees the room that the last one took.
  const next = (): Preemptor[] => [(backend.isReady() ? preemption.takePreemptor() : undefined) ?? []].flat();
  inRounds(next, (preemptor) => preempt(preemptor, evictor));
  inRounds((limit) => (backend.isReady() ? preemption.takeWakeUps(limit) : []), wake);
}

/**
 * Begins a term as the only replica that binds. The scheduler cache starts empty and is filled from consistent lists,
 * so it has every earlier bind. A cache kept by a lagging informer might not.
 */
export function beginLeaderTerm(options: LeaderTermOptions, lease?: HeldLease): LeaderTerm {
  const { client, policy, cdi, log } = options;
  const ending = new AbortController();
  const { signal } = ending;
  const confirmLead =
    lease && (async (since?: number): Promise<boolean> => (await lease.confirm(since)) && !signal.aborted);
  // Leader election compares the scheduler's times with its own, so both use one clock.
  const now = (): number => SYSTEM_CLOCK.now();
  const cache = new SchedulerCache(now);
  const preemption = policy.preemption ? new Preemption(cache, policy, Date.now) : undefined;
  const scheduler = new Scheduler({ policy, now, cache, preemption });
  let synced = false;
  const backend: Backend = {
    // An informer that falls behind later only delays the freeing of room, since every bind goes through this cache.
    isReady: () => synced && (lease?.holds() ?? true),
    findPod: (pod) => findPod(client, pod),
    bind: async (binding) => {
      await sendBinding(binding, { client, cdi, confirmLead });
      options.recorder?.placed(binding.pod, cache.gpus);
    },
  };

  async function takeOver(): Promise<void> {
    if (lease) await fence(client, log, signal);
    if (signal.aborted) return;
    const { recorder, placeholders } = options;
    const onPublished = (node: string): void => {
      if (synced) recorder?.warnRanks(node, cache.gpus);
    };
    const informers = startInformers(client, scheduler, log, onPublished, (pod) =>
      recorder?.warnIfBypassed(pod, cache.gpus),
    );
    signal.addEventListener('abort', () => informers.stop());
    await informers.synced;
    synced = true;
    log.info('ready');
    const leads = confirmLead ?? (() => Promise.resolve(!signal.aborted));
    startBackgroundLoops(options, { scheduler, backend }, leads, signal);
    if (placeholders)
      await reconcilePlaceholders({ ...placeholders, client, scheduler, backend, recorder, log, signal });
  }

  void takeOver();
  return { scheduler, backend, end: () => ending.abort() };
}
