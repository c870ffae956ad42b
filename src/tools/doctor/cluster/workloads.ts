import { someOf } from '../../../model/words.js';
import { fail, ifRead, ok, warn, type CheckResult } from '../finding.js';
import type { CommonFacts, Deployment, Pod } from './facts.js';
import { REINSTALL, unmetCondition } from './objects.js';

const COMPONENT = 'app.kubernetes.io/component';

function whyNotReady(pod: Pod): string | undefined {
  const unscheduled = unmetCondition(pod, 'PodScheduled');
  if (unscheduled) return unscheduled.message ?? 'not scheduled';
  const waiting = pod.status.containerStatuses.find(({ state }) => state.waiting)?.state.waiting;
  return waiting?.reason ?? (unmetCondition(pod, 'Ready') && 'fails its readiness probe');
}

export interface Replicas {
  name: string;
  labels: Record<string, string>;
  wanted: number;
  ready: number;
  updated: number;
}

/** `outage` says what happens while no pod is ready. */
export function judgeReplicas({ namespace, ownPods }: CommonFacts, replicas: Replicas, outage: string): CheckResult {
  const { name, labels, wanted, ready, updated } = replicas;
  const state = `${name} has ${ready} of ${wanted} pods ready`;
  if (ready >= wanted && updated >= wanted) return ok(state);

  const component = labels[COMPONENT] ?? '';
  const causes = (ifRead(ownPods) ?? []).flatMap((pod) => {
    const cause = pod.metadata.labels[COMPONENT] === component && whyNotReady(pod);
    return cause ? [`${pod.metadata.name}: ${cause}`] : [];
  });
  const detail = causes.length > 0 ? ` (${someOf(causes)})` : '';
  const pods = `-l ${COMPONENT}=${component}`;
  const fix = causes.some((cause) => /Image/.test(cause))
    ? 'set image.repository and image.tag (or scheduler.image) to an image that the nodes can pull, with imagePullSecrets if it needs them'
    : `read "kubectl -n ${namespace} events" and "kubectl -n ${namespace} logs ${pods} --all-containers"`;
  if (ready === 0) return fail(`${state}${detail}, so ${outage}`, fix);
  return warn(`${state}${updated < wanted ? `, and ${updated} up to date` : ''}${detail}`, fix);
}

export function judgeDeployment(
  facts: CommonFacts,
  name: string,
  found: Deployment | undefined,
  outage: string,
): CheckResult {
  if (!found) return fail(`${facts.namespace} has no Deployment ${name}, so ${outage}`, REINSTALL);
  const { metadata, spec, status } = found;
  if (spec.replicas === 0) {
    const fix = `kubectl -n ${facts.namespace} scale deployment/${metadata.name} --replicas=2`;
    return fail(`${metadata.name} is scaled to 0, so ${outage}`, fix);
  }
  const replicas = { ...metadata, wanted: spec.replicas, ready: status.readyReplicas, updated: status.updatedReplicas };
  return judgeReplicas(facts, replicas, outage);
}
