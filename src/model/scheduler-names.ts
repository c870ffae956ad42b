import { quote, UserError } from './user-error.js';

export const CLUSTER_SCHEDULER = 'default-scheduler';

const PATTERN = /^(?:\*|\*?[\w.-]+)$/;

/** Reads names with commas. A name may start with `*`, since charts put their release's name in front. */
export function parseSchedulerNames(text: string): string[] {
  const names = text.split(',').map((name) => name.trim());
  const bad = names.find((name) => !PATTERN.test(name));
  if (bad === undefined) return names;
  throw new UserError(
    `has ${quote(bad)}, which is not a scheduler's name; write names such as volcano,*-user-scheduler`,
  );
}

export function isListedScheduler(name: string, listed: readonly string[] = []): boolean {
  return listed.some((each) => (each.startsWith('*') ? name.endsWith(each.slice(1)) : name === each));
}

/** The way out for sharing pods that these schedulers bound without the extender. */
export function bypassFix(schedulers: readonly string[]): string {
  const others = [...new Set(schedulers)].filter((name) => name !== CLUSTER_SCHEDULER);
  if (others.length === 0) {
    return 'check that the webhook sees new pods and, with scheduler.mode: own, that kube-scheduler calls the extender';
  }
  return `remove schedulerName, or add ${others.map(quote).join(' and ')} to the chart's webhook.replaceSchedulers`;
}

/** Follows "The pod". */
export function describeBypass(scheduler = CLUSTER_SCHEDULER): string {
  const cause = `its scheduler is ${quote(scheduler)}, and it was bound without the gpubaton extender`;
  return `has no shared GPU: ${cause}. To fix that, ${bypassFix([scheduler])}; then replace the pod`;
}
