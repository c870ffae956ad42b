import { randomBytes } from 'node:crypto';
import type { KubeClient } from '../../../kube/client.js';
import { quote, UserError } from '../../../model/user-error.js';
import { checkCluster } from '../cluster/checks.js';
import type { ClusterFacts } from '../cluster/facts.js';
import { gatherCluster } from '../cluster/gather.js';
import { nodesWithGpus } from '../cluster/nodes.js';
import { REINSTALL } from '../cluster/objects.js';
import { driverFix } from '../cluster/platform.js';
import { fail, ifRead, need, runChecks, type Finding, type CheckResult } from '../finding.js';
import { judgeProbe, judgeRemoval } from './judge.js';
import { runProbe, type ProbeRun } from './run.js';

export interface ProbeOptions {
  /** The namespace that the user named, if any. */
  namespace: string | undefined;
  node: string | undefined;
  timeoutMs: number;
  /** Called before the pod is created. Its signal cuts the probe short. */
  onStart: (pod: { namespace: string; name: string }) => AbortSignal;
}

/** A pod could only stay Pending, which would say less than this. */
function judgeReadiness(facts: ClusterFacts, node: string | undefined): CheckResult[] {
  if (!need(facts.daemonSet)) return [fail('no pod was started, since there is no daemon', REINSTALL)];
  const published = nodesWithGpus(facts);
  if (node === undefined ? published.size > 0 : published.has(node)) return [];
  return [fail(`no pod was started, since no daemon sees a GPU${node ? ` on ${node}` : ''}`, driverFix(facts, node))];
}

/** The probe's pod is gone by now, but it is evidence: that the scheduler calls the extender, and that pods start. */
function withProbePod(facts: ClusterFacts, run: ProbeRun, hasPassed: boolean): ClusterFacts {
  const pod = run.pod && ifRead(run.pod);
  if (!pod?.spec.nodeName) return facts;
  const [gpuPods, sharingPods] = [ifRead(facts.gpuPods), facts.mode === 'annotations' && ifRead(facts.sharingPods)];
  return {
    ...facts,
    ...(gpuPods && hasPassed && { gpuPods: { value: [...gpuPods, pod] } }),
    ...(sharingPods && { sharingPods: { value: [...sharingPods, pod] } }),
  };
}

/** The cluster's checks, and then the probe's. Nothing if the user interrupts it. */
export async function probeCluster(
  client: KubeClient,
  before: ClusterFacts,
  options: ProbeOptions,
): Promise<Finding[] | undefined> {
  const { node, timeoutMs } = options;
  if (node !== undefined && ifRead(before.nodes)?.every(({ metadata }) => metadata.name !== node)) {
    throw new UserError(`--node: there is no node ${quote(node)}; see "kubectl get nodes"`);
  }
  const daemonSet = ifRead(before.daemonSet);
  const obstacles = runChecks({ probe: () => judgeReadiness(before, node) }, undefined);
  if (!daemonSet || obstacles.length > 0) return [...checkCluster(before), ...obstacles];

  // The image's pull secrets exist only in gpubaton's own namespace.
  const isPrivate = daemonSet.spec.template.spec.imagePullSecrets?.length;
  const namespace = options.namespace ?? (isPrivate ? before.namespace : client.namespace);
  const name = `gpubaton-probe-${randomBytes(4).toString('hex')}`;
  const spec = { namespace, name, node, timeoutMs, withClaim: before.mode === 'dra' };
  const signal = options.onStart(spec);
  const run = await runProbe(client, before, daemonSet, spec, signal);
  const removal = runChecks({ probe: judgeRemoval }, run);
  if (signal.aborted) {
    const [left] = removal;
    if (left) throw new UserError(`${left.message}; run "${left.fix ?? ''}"`);
    return undefined;
  }

  // A new installation may have settled while the pod ran.
  const facts = await gatherCluster(client, { namespace: before.namespace, podNamespace: namespace });
  const findings = runChecks({ probe: () => judgeProbe(facts, run) }, undefined);
  const hasPassed = findings.every(({ status }) => status === 'ok');
  return [...checkCluster(withProbePod(facts, run, hasPassed)), ...findings, ...removal];
}
