import { fullName } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { keyOf, type PodRef } from '../../placement/pod.js';
import type { Budget } from '../../placement/preemption/budgets.js';
import type { Appeal, Preemptions } from '../../placement/preemption/preemptions.js';
import type { Plan } from '../../placement/preemption/victims.js';

export interface Evictor {
  budgets(): Promise<Budget[]>;
  /** Resolves to the refusal, if there is one. Rejects if the outcome is unknown. */
  evict(pod: PodRef, dryRun: boolean): Promise<string | undefined>;
  onEvicted?(victim: PodRef, by: PodRef, node: string): void;
  /** By the API server's word. */
  leads(): Promise<boolean>;
  log: Logger;
}

const MAX_DRY_ROUNDS = 10;

/** Plans afresh after every wait, and nominates only a plan whose victims have all passed a dry run. */
async function nominate(preemptions: Preemptions, appeal: Appeal, evictor: Evictor): Promise<Plan | undefined> {
  const [immune, passed] = [new Set<string>(), new Set<string>()];
  let budgets: Budget[] | undefined;
  for (let round = 0; round <= MAX_DRY_ROUNDS; round++) {
    const plan = preemptions.plan(appeal, budgets ?? [], immune);
    if (!plan) break;
    const untried = plan.victims.filter(({ pod }) => !passed.has(keyOf(pod)));
    if (untried.length === 0) {
      preemptions.nominate(appeal, plan);
      return plan;
    }
    if (!budgets) {
      budgets = await evictor.budgets();
      continue;
    }
    for (const { pod } of untried) {
      const cause = await evictor.evict(pod, true);
      (cause === undefined ? passed : immune).add(keyOf(pod));
      if (cause) evictor.log.info({ pod: fullName(appeal.pod), victim: fullName(pod), cause }, 'may not evict a pod');
    }
  }
  if (budgets) evictor.log.info({ pod: fullName(appeal.pod) }, 'no eviction that is allowed would make room');
  preemptions.dismiss(appeal);
  return undefined;
}

async function evictAll(preemptions: Preemptions, appeal: Appeal, plan: Plan, evictor: Evictor): Promise<void> {
  for (const [index, { pod }] of plan.victims.entries()) {
    const context = { pod: fullName(appeal.pod), victim: fullName(pod), node: plan.node };
    const wanted = (await evictor.leads().catch(() => false)) && preemptions.isNominated(appeal);
    // If the outcome is unknown the victim may be leaving, so the plan stands and no other victim is sought.
    const cause = wanted
      ? await evictor.evict(pod, false).catch((error: unknown) => ({ unknown: messageOf(error) }))
      : 'the pod no longer waits, or this extender no longer leads';
    if (typeof cause === 'string') {
      evictor.log.warn({ ...context, cause }, 'broke off a preemption');
      preemptions.abandon(appeal, plan.victims.slice(index));
      return;
    }
    if (cause) {
      evictor.log.warn({ ...context, cause: cause.unknown }, 'the outcome of an eviction is unknown');
      continue;
    }
    evictor.log.info(context, 'evicted a pod for one of higher priority');
    evictor.onEvicted?.(pod, appeal.pod, plan.node);
  }
}

/** Makes room for the pod, if evictions can. Never rejects: after a failure the appeal comes up again. */
export async function hearAppeal(preemptions: Preemptions, appeal: Appeal, evictor: Evictor): Promise<void> {
  try {
    const plan = await nominate(preemptions, appeal, evictor);
    if (plan) await evictAll(preemptions, appeal, plan, evictor);
  } catch (error) {
    evictor.log.warn({ pod: fullName(appeal.pod), cause: messageOf(error) }, 'could not preempt');
  }
}
