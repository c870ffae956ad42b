import { fullName } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { keyOf, type PodRef } from '../../placement/pod.js';
import type { Budget } from '../../placement/preemption/budgets.js';
import type { Plan, Preemptor } from '../../placement/preemption/plan.js';
import type { Preemption } from '../../placement/preemption/preemption.js';
import type { Membership } from '../../placement/groups/membership.js';

export interface Evictor {
  preemption: Preemption;
  budgets(): Promise<Budget[]>;
  /** The size that the job's PodGroup states, if any. */
  gangSize(namespace: string, job: Membership): Promise<number | undefined>;
  /** Resolves to the refusal, if there is one. Rejects if the outcome is unknown. */
  evict(pod: PodRef, dryRun: boolean): Promise<string | undefined>;
  onEvicted?(victim: PodRef, by: PodRef, node: string): void;
  /** Asks the API server whether this replica still holds the Lease. */
  leads(): Promise<boolean>;
  log: Logger;
}

const MAX_DRY_ROUNDS = 10;

/** Plans afresh after every wait, and nominates only a plan whose victims have all passed a dry run. */
async function nominate(preemptor: Preemptor, evictor: Evictor): Promise<Plan | undefined> {
  const { preemption, log } = evictor;
  const [unevictable, passed] = [new Set<string>(), new Set<string>()];
  const job = preemption.podGroupToRead(preemptor);
  if (job) preemptor.gangSize = (await evictor.gangSize(preemptor.pod.namespace, job)) ?? null;
  let budgets: Budget[] | undefined;
  for (let round = 0; round <= MAX_DRY_ROUNDS; round++) {
    const plan = preemption.plan(preemptor, budgets ?? [], unevictable);
    if (!plan) break;
    const untried = plan.victims.filter(({ pod }) => !passed.has(keyOf(pod)));
    if (untried.length === 0) {
      preemption.nominate(plan);
      return plan;
    }
    if (!budgets) {
      budgets = await evictor.budgets();
      continue;
    }
    for (const { pod } of untried) {
      const cause = await evictor.evict(pod, true);
      (cause === undefined ? passed : unevictable).add(keyOf(pod));
      if (cause) log.info({ pod: fullName(preemptor.pod), victim: fullName(pod), cause }, 'may not evict a pod');
    }
  }
  if (budgets) log.info({ pod: fullName(preemptor.pod) }, 'no eviction that is allowed would make room');
  preemption.dismiss(preemptor);
  return undefined;
}

async function evictAll(preemptor: Preemptor, plan: Plan, evictor: Evictor): Promise<void> {
  const { preemption, log } = evictor;
  for (const [index, { pod, node }] of plan.victims.entries()) {
    const context = { pod: fullName(preemptor.pod), victim: fullName(pod), node };
    const wanted =
      (await evictor.leads().catch(() => false)) &&
      plan.places.every((place) => preemption.isStillWanted(place.preemptor));
    // If the outcome is unknown the victim may be leaving, so the plan stands and no other victim is sought.
    const cause = wanted
      ? await evictor.evict(pod, false).catch((error: unknown) => ({ unknown: messageOf(error) }))
      : 'the pod no longer waits, or this extender no longer leads';
    if (typeof cause === 'string') {
      log.warn({ ...context, cause }, 'aborted a preemption');
      preemption.abandon(preemptor, plan, plan.victims.slice(index));
      return;
    }
    if (cause) {
      log.warn({ ...context, cause: cause.unknown }, 'the outcome of an eviction is unknown');
      continue;
    }
    log.info(context, 'evicted a pod for one of higher priority');
    evictor.onEvicted?.(pod, preemptor.pod, node);
  }
}

/** Makes room for the pod, if evictions can. Never rejects: after a failure the preemptor is tried again. */
export async function preempt(preemptor: Preemptor, evictor: Evictor): Promise<void> {
  try {
    const plan = await nominate(preemptor, evictor);
    if (plan) await evictAll(preemptor, plan, evictor);
  } catch (error) {
    evictor.log.warn({ pod: fullName(preemptor.pod), cause: messageOf(error) }, 'could not preempt');
  }
}
