// What the cluster asks of pods: a runtime class, and a Pod Security level.
import { flagIn } from '../../../kube/components.js';
import { someOf } from '../../../model/words.js';
import { fail, ifRead, need, ok, unknown, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts, ClusterFacts } from './facts.js';
import { nodesThatSeeGpus } from './nodes.js';
import { argsOf, NAMES } from './objects.js';

const ENFORCE = 'pod-security.kubernetes.io/enforce';

export function checkRuntimeClass(facts: ClusterFacts): CheckResult {
  const ofDaemon = need(facts.daemonSet)?.spec.template.spec.runtimeClassName;
  const ofPods = facts.mode === 'annotations' ? flagIn(argsOf(need(facts.webhook)), '--runtime-class') : ofDaemon;
  const classes = need(facts.runtimeClasses).map(({ metadata }) => metadata.name);
  const missing = [ofDaemon, ofPods].find((name) => name !== undefined && !classes.includes(name));
  if (missing !== undefined) {
    const others = classes.length > 0 ? `one of ${someOf(classes)}` : "nothing, if NVIDIA's runtime is the default";
    return fail(
      `there is no RuntimeClass ${missing}, so pods that name it are refused`,
      `create it, or set runtimeClassName to ${others}`,
    );
  }
  if (ofDaemon !== ofPods) {
    const message = `the daemon has ${ofDaemon ?? 'the default runtime'}, but pods get ${ofPods ?? 'the default runtime'}`;
    return warn(message, "set the chart's runtimeClassName, which is for both");
  }
  if (ofDaemon !== undefined) return ok(`the RuntimeClass ${ofDaemon} exists`);
  if (nodesThatSeeGpus(facts).size > 0) return ok('none is set, and the daemon sees GPUs without one');
  if (classes.includes('nvidia')) return fail('none is set, and the daemon sees no GPU', 'set runtimeClassName=nvidia');
  return warn(
    'none is set or named nvidia, and the daemon sees no GPU',
    "install NVIDIA's Container Toolkit on the GPU nodes",
  );
}

/** The level of an unlabelled namespace cannot be read, so the daemon's pod is tried. */
export function checkPodSecurity({ namespace, namespaceObject, daemonAdmission }: ClusterFacts): CheckResult {
  const level = ifRead(namespaceObject)?.metadata.labels[ENFORCE];
  const fix = `kubectl label --overwrite namespace ${namespace} ${ENFORCE}=privileged`;
  const tried = ifRead(daemonAdmission);
  if (tried && 'admitted' in tried) return ok(`${namespace} admits the daemon's pod`);
  if (level === 'privileged') return ok(`${namespace} is at the level privileged`);
  if (level !== undefined || tried?.refused.includes('violates PodSecurity')) {
    return fail(
      `${namespace} enforces ${level ?? "the cluster's default level"}, which refuses every new pod of ${NAMES.daemon}`,
      fix,
    );
  }
  const outcome = need(daemonAdmission);
  const cause =
    outcome && 'refused' in outcome ? `its pod is refused for another reason: ${outcome.refused}` : 'there is none';
  return unknown(`not checked against the daemon: ${cause}`, 'fix that, and run this again');
}

export function checkMounts({ webhook }: AnnotationsFacts): CheckResult[] {
  if (flagIn(argsOf(ifRead(webhook)), '--mounts') !== 'host-path') return [];
  return [
    warn(
      'pods get hostPath volumes, which the levels baseline and restricted refuse',
      'set webhook.mounts=device-plugin',
    ),
  ];
}
