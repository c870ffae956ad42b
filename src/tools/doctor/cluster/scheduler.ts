import { WRITTEN_ANNOTATIONS } from '../../../model/names.js';
import { bypassFix, CLUSTER_SCHEDULER } from '../../../model/scheduler-names.js';
import { countOf } from '../../../model/words.js';
import { fail, ifRead, need, ok, unknown, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts } from './facts.js';
import { NAMES, namesOf } from './objects.js';
import { judgeDeployment } from './workloads.js';

/** A leader renews its Lease every few seconds. The rest of this time allows for clock skew. */
const STALE_LEASE_MS = 120_000;
const OUTAGE = 'pods that opt in stay Pending';
const CONFIGURE =
  "add the extender to the scheduler's configuration, with ignorable: false, as docs/schedulers.md shows";

const minorOf = (version: string): number => Number(/(?:^|:)v1\.(\d+)\./.exec(version)?.[1]);

function judgeSkew({ scheduler, serverVersion }: AnnotationsFacts): CheckResult[] {
  const image = ifRead(scheduler)?.spec.template.spec.containers.find(({ name }) => name === 'kube-scheduler')?.image;
  const behind = minorOf(serverVersion) - minorOf(image ?? '');
  if (!(behind < 0 || behind > 1)) return [];
  const message = `${image ?? ''} must be of the API server's minor version (${serverVersion}) or the one before`;
  return [warn(message, 'run "helm upgrade" with scheduler.image.tag empty, so that it follows the cluster')];
}

export function checkScheduler(facts: AnnotationsFacts): CheckResult[] {
  return [judgeDeployment(facts, NAMES.scheduler, need(facts.scheduler), OUTAGE), ...judgeSkew(facts)];
}

export function checkLeader({ lease, now, namespace, scheduler }: AnnotationsFacts): CheckResult {
  const name = need(scheduler)?.metadata.name ?? NAMES.scheduler;
  const { holderIdentity, renewTime } = need(lease)?.spec ?? {};
  if (holderIdentity && now - Date.parse(renewTime ?? '') < STALE_LEASE_MS) return ok(`a replica of ${name} leads`);
  return fail(
    `no replica of ${name} renews its Lease, so ${OUTAGE}`,
    `start one, or read "kubectl -n ${namespace} logs deployment/${name} --all-containers"; or this machine's clock is ahead`,
  );
}

/** A scheduler's configuration cannot be read through the API, but the pods that it has bound show it. */
export function checkPlacement({ sharingPods, scheduler }: AnnotationsFacts): CheckResult[] {
  const pods = need(sharingPods);
  const bound = pods.filter(({ spec }) => spec.nodeName);
  const waiting = pods.filter(({ spec }) => !spec.nodeName);
  const bypassed = bound.filter(({ metadata }) => !(WRITTEN_ANNOTATIONS.assigned in metadata.annotations));
  const isOwn = ifRead(scheduler)?.metadata.name === NAMES.extender;
  const verdicts: CheckResult[] = [];
  if (bypassed.length > 0) {
    const schedulers = bypassed.map(({ spec }) => spec.schedulerName ?? CLUSTER_SCHEDULER);
    const lacksExtender = isOwn && schedulers.includes(CLUSTER_SCHEDULER);
    const fix = `${lacksExtender ? CONFIGURE : bypassFix(schedulers)}; then replace them`;
    verdicts.push(fail(`bound without the extender, and so without a GPU: ${namesOf(bypassed)}`, fix));
  } else if (isOwn && bound.length === 0) {
    const message = "not checked: no running pod shows that the cluster's scheduler calls the extender";
    verdicts.push(unknown(message, 'start a pod that opts in, and run this again'));
  }
  if (waiting.length > 0) {
    verdicts.push(warn(`waiting for a node: ${namesOf(waiting)}`, 'ask "gpubaton scores" what would make each fit'));
  }
  if (verdicts.length > 0) return verdicts;
  return [
    ok(
      bound.length > 0
        ? `${countOf(bound.length, 'pod')} placed by the extender`
        : 'no pod shares a GPU or waits for one',
    ),
  ];
}
