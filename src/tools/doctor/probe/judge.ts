// Judges how far the probe's pod came: admission, scheduling, start, and then what it saw.
import { tryParseJson } from '../../../model/json.js';
import { readAssignment } from '../../../model/assignment.js';
import { formatDuration } from '../../../model/duration.js';
import { fullName, GPU_RESOURCE } from '../../../model/names.js';
import { parseQuantity, wholeQuantity } from '../../../model/quantity.js';
import type { ClusterFacts, Pod } from '../cluster/facts.js';
import { unmetCondition } from '../cluster/objects.js';
import { driverFix } from '../cluster/platform.js';
import { excerpt, explain, quoteFailure, startFailureOf, UNKNOWN_FAILURE } from '../cluster/start-failure.js';
import { checkAdmission } from '../cluster/webhook.js';
import { fail, ifRead, need, unknown, warn, type CheckResult } from '../finding.js';
import { judgeObservation, type Expectation } from './judge-observation.js';
import { PROBE_MEMORY } from './manifests.js';
import { INSIDE_FLAG, observationSchema } from './observation.js';
import { stateOf } from './progress.js';
import type { ProbeRun } from './run.js';

function judgeAdmission(facts: ClusterFacts, { admission, spec }: ProbeRun): CheckResult | undefined {
  const outcome = need(admission);
  if (facts.mode === 'annotations') {
    const checkResult = checkAdmission({ ...facts, admission, podNamespace: spec.namespace });
    return checkResult.status === 'ok' ? undefined : checkResult;
  }
  if ('admitted' in outcome) return undefined;
  const message = `the pod is refused in ${spec.namespace}: ${excerpt(outcome.refused)}`;
  if (outcome.refused.includes('RuntimeClass')) return fail(message, 'set runtimeClassName to a class that exists');
  return unknown(`not checked: ${message}`, 'name a namespace that takes it with --namespace');
}

/** Whether the kubelets offer nothing that the pod could have been given. */
function offersNothing(facts: ClusterFacts, node: string | undefined): boolean {
  if (facts.mode === 'dra') return 'value' in facts.deviceClass && !facts.deviceClass.value;
  const nodes = ifRead(facts.nodes)?.filter(({ metadata }) => metadata.name === (node ?? metadata.name));
  return nodes?.every(({ status }) => (status.allocatable[GPU_RESOURCE] ?? '0') === '0') ?? false;
}

function judgePending(facts: ClusterFacts, pod: Pod, node: string | undefined): CheckResult {
  const name = fullName(pod.metadata);
  const condition = unmetCondition(pod, 'PodScheduled');
  if (!condition) {
    const scheduler = pod.spec.schedulerName ?? 'default-scheduler';
    return fail(`${name} stayed Pending, and ${scheduler} never looked at it`, `start ${scheduler}, or read its log`);
  }
  const said = excerpt(condition.message ?? '');
  if (condition.reason === 'SchedulingGated') {
    return unknown(
      `not checked: ${name} is held back by a scheduling gate`,
      'name a namespace without a queue with --namespace',
    );
  }
  if (condition.reason !== 'Unschedulable') {
    return fail(`${name} could not be scheduled: ${said}`, "read the scheduler's log, and the extender's");
  }
  if (offersNothing(facts, node))
    return fail(
      `${name} stayed Pending, since no node offers a GPU: ${said}`,
      `fix what the checks above name; if the daemon has no driver, ${driverFix(facts, node)}`,
    );
  return unknown(
    `not checked: no node has room for ${name}: ${said}`,
    'run this again when a GPU node has room, and is neither cordoned nor tainted beyond daemon.tolerations',
  );
}

function judgeUnfinished(subject: string, pod: Pod, { spec }: ProbeRun): CheckResult {
  const { waiting, running } = stateOf(pod);
  if (pod.status.phase === 'Failed') {
    const cause = quoteFailure({ reason: pod.status.reason ?? 'Failed', message: pod.status.message });
    return unknown(
      `not checked: the kubelet ended ${subject} (${cause})`,
      'run this again, or choose another node with --node',
    );
  }
  if (waiting?.reason.includes('Image')) {
    return unknown(
      `not checked: ${subject} cannot get the daemon's image (${quoteFailure(waiting)})`,
      "use --namespace with gpubaton's own, which has its imagePullSecrets",
    );
  }
  const stage = running
    ? 'did not finish'
    : `did not start (${waiting ? quoteFailure(waiting) : 'its kubelet is silent'})`;
  return fail(
    `${subject} ${stage} within the timeout of ${formatDuration(spec.timeoutMs)}`,
    `read "kubectl -n ${spec.namespace} events --for pod/${spec.name}", or raise --timeout`,
  );
}

/** As the scheduler recorded it, so that the pod's own environment is not taken on trust. */
function promiseTo(facts: ClusterFacts, pod: Pod, run: ProbeRun): Pick<Expectation, 'uuid' | 'limit'> | undefined {
  if (facts.mode === 'annotations') {
    const uuid = readAssignment(pod.metadata.annotations)?.uuids[0];
    return uuid === undefined ? undefined : { uuid, limit: PROBE_MEMORY };
  }
  const allocated = run.device && need(run.device);
  const devices = need(facts.slices).flatMap(({ spec }) => (spec.nodeName === pod.spec.nodeName ? spec.devices : []));
  const uuid = devices.find(({ name }) => name === allocated?.device)?.attributes.uuid?.string;
  const memory = parseQuantity(allocated?.consumedCapacity.memory ?? '');
  const limit = memory === undefined ? undefined : Number(memory / wholeQuantity(1));
  return uuid === undefined ? undefined : { uuid, limit };
}

function judgePod(facts: ClusterFacts, pod: Pod, run: ProbeRun): CheckResult {
  const { nodeName } = pod.spec;
  if (nodeName === undefined) return judgePending(facts, pod, run.spec.node);
  const subject = `${fullName(pod.metadata)} on ${nodeName}`;
  if (facts.mode === 'annotations' && !readAssignment(pod.metadata.annotations)) {
    return fail(
      `${subject} was bound without the extender, and so without a GPU`,
      "add the extender to the scheduler's configuration, with ignorable: false, as docs/schedulers.md shows",
    );
  }
  const failure = startFailureOf(pod, run.events);
  if (failure) {
    const known = explain(failure);
    const fix = known?.fix ?? `read the log of the container runtime on ${nodeName}`;
    return fail(`${subject} failed to start: ${(known ?? UNKNOWN_FAILURE).cause} (${quoteFailure(failure)})`, fix);
  }
  const { terminated } = stateOf(pod);
  if (!terminated) return judgeUnfinished(subject, pod, run);
  const seen = tryParseJson(observationSchema, terminated.message);
  if (!seen && terminated.message.includes(`unknown option '${INSIDE_FLAG}`)) {
    return unknown(
      'not checked: the installed image is of a release without the probe',
      'upgrade the chart and its image',
    );
  }
  if (!seen) {
    const message = `${subject} ended with status ${terminated.exitCode} and no result (${quoteFailure(terminated)})`;
    return fail(message, 'look for an Xid or an OOM kill in dmesg on that node, and run "gpubaton doctor --gpu" there');
  }
  const promised = promiseTo(facts, pod, run);
  if (!promised) return fail(`${subject} was given a device that its node does not publish`, 'run this again');
  return judgeObservation(seen, { subject, ...promised, driverFix: driverFix(facts, nodeName) });
}

export function judgeProbe(facts: ClusterFacts, run: ProbeRun): CheckResult {
  const refusal = judgeAdmission(facts, run);
  if (refusal) return refusal;
  const pod = run.pod && need(run.pod);
  if (pod) return judgePod(facts, pod, run);
  return unknown(`not checked: ${fullName(run.spec)} was deleted before it had finished`, 'run this again');
}

export function judgeRemoval({ spec, leftBehind }: ProbeRun): CheckResult[] {
  if (leftBehind === undefined) return [];
  return [
    warn(`${fullName(spec)} was not removed: ${leftBehind}`, `kubectl -n ${spec.namespace} delete pod ${spec.name}`),
  ];
}
