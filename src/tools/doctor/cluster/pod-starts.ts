import { fullName } from '../../../model/names.js';
import { someOf } from '../../../model/words.js';
import { fail, ifRead, need, ok, warn, type CheckResult } from '../finding.js';
import type { Pod, PodFacts } from './facts.js';
import { explain, quoteFailure, startFailureOf, statusesOf, UNKNOWN_FAILURE } from './start-failure.js';
import type { Diagnosis, StartFailure } from './start-failure.js';

interface Group {
  first: Pod;
  failure: StartFailure;
  explanation: Diagnosis;
  /** Whether these pods have ended, and a newer one has started on the node of each. */
  isPast: boolean;
  names: string[];
}

const hasStarted = (pod: Pod): boolean =>
  !startFailureOf(pod) && statusesOf(pod).some(({ state }) => state.running ?? state.terminated?.exitCode === 0);

/** By node, when the newest pod that started there was created. */
function newestStarts(pods: readonly Pod[]): Map<string | undefined, string> {
  const started = pods
    .filter(hasStarted)
    .map(({ spec, metadata }) => [spec.nodeName, metadata.creationTimestamp] as const);
  return new Map(started.sort(([, a], [, b]) => a.localeCompare(b)));
}

function judge({ first, failure, explanation, isPast, names }: Group): CheckResult {
  const { cause, fix, isUnrelated } = explanation;
  const message = `${someOf(names)} failed to start: ${cause} (${quoteFailure(failure)})`;
  const command = `kubectl -n ${first.metadata.namespace} delete pod ${first.metadata.name}`;
  const clear = names.length > 1 ? `delete these pods, as with "${command}"` : `run "${command}"`;
  if (isPast)
    return warn(
      `${message}; a newer pod has started on the same node`,
      `if it happens again, ${fix}. To clear this, ${clear}`,
    );
  return (isUnrelated ? warn : fail)(message, `${fix}; then ${clear}`);
}

/** Age alone clears no failure: an installation on which nothing has started since may be as broken as it was. */
export function checkPodStarts({ gpuPods, podEvents }: PodFacts): CheckResult[] {
  const pods = need(gpuPods).filter(({ metadata }) => !metadata.deletionTimestamp);
  const newest = newestStarts(pods);
  const groups = new Map<string, Group>();
  for (const pod of pods) {
    const failure = startFailureOf(pod, ifRead(podEvents));
    if (!failure) continue;
    const explanation = explain(failure) ?? UNKNOWN_FAILURE;
    const isPast =
      pod.status.phase === 'Failed' && (newest.get(pod.spec.nodeName) ?? '') > pod.metadata.creationTimestamp;
    const key = [explanation.cause, explanation === UNKNOWN_FAILURE && failure.reason, isPast].join();
    const group = groups.get(key) ?? { first: pod, failure, explanation, isPast, names: [] };
    group.names.push(fullName(pod.metadata));
    groups.set(key, group);
  }
  const verdicts = [...groups.values()].map(judge);
  // Without the events, a pod that gets no sandbox would go unseen.
  if (!verdicts.some(({ status }) => status === 'fail')) need(podEvents);
  return verdicts.length > 0 ? verdicts : [ok('no pod that shares a GPU has failed to start')];
}
