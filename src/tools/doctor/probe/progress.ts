import type { Pod, WarningEvent } from '../cluster/facts.js';
import { explain, startFailureOf } from '../cluster/start-failure.js';
import { PROBE_CONTAINER } from './manifests.js';

const STARTING = ['ContainerCreating', 'PodInitializing'];

type ContainerState = Pod['status']['containerStatuses'][number]['state'];

/** Another webhook may add a container that never ends, so the pod's phase does not tell. */
export const stateOf = ({ status }: Pod): ContainerState =>
  status.containerStatuses.find(({ name }) => name === PROBE_CONTAINER)?.state ?? {};

/** A pod that is `stuck` may yet recover. One that has `ended` has nothing more to show. */
export function progressOf(pod: Pod, events: readonly WarningEvent[]): 'moving' | 'stuck' | 'ended' {
  const { waiting, terminated } = stateOf(pod);
  const failure = startFailureOf(pod);
  if (terminated ?? (pod.status.phase === 'Failed' || (failure && explain(failure)))) return 'ended';
  const isBlocked =
    !pod.spec.nodeName || startFailureOf(pod, events) || (waiting && !STARTING.includes(waiting.reason));
  return isBlocked ? 'stuck' : 'moving';
}
