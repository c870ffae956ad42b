import { createHash } from 'node:crypto';
import { fullName, GPU_RESOURCE } from '../../model/names.js';
import type { PodView } from '../../placement/pod.js';
import { REQUIRED, type Constraints } from './objects.js';
import type { WantedNode } from './plan.js';

/** It never preempts, and it owns the placeholders, so that they go when the chart removes it. */
export const PRIORITY_CLASS = 'gpubaton-placeholder';
/** The webhook leaves alone pods with the first label. */
export const LABELS = { 'app.kubernetes.io/name': 'gpubaton', 'app.kubernetes.io/component': 'placeholder' };

const NAME_PREFIX = 'gpubaton-placeholder-';
const FOR_ANNOTATION = 'placeholder.gpubaton.io/for';
/** It is never pulled. The registry is that of the bundled scheduler, which an image policy is likely to allow. */
const IMAGE = 'registry.k8s.io/pause:3.10';

export const isPlaceholder = ({ ref, reading }: PodView): boolean =>
  reading.kind === 'none' && ref.name.startsWith(NAME_PREFIX);

/** Terms are alternatives, so each excludes the nodes. An empty term matches no node, and stays so. */
function nodeTermsOf({ nodeTerms }: Constraints, except: readonly string[]): Constraints['nodeTerms'] {
  if (except.length === 0) return nodeTerms;
  const excluded = except.map((name) => ({ key: 'metadata.name', operator: 'NotIn', values: [name] }));
  if (!nodeTerms) return [{ matchExpressions: [], matchFields: excluded }];
  return nodeTerms
    .filter(({ matchExpressions, matchFields }) => matchExpressions.length + matchFields.length > 0)
    .map((term) => ({ ...term, matchFields: [...term.matchFields, ...excluded] }));
}

function specOf({ pod, slots, labels, except }: WantedNode): object {
  const { constraints, host } = pod;
  const nodeSelectorTerms = nodeTermsOf(constraints, except);
  const amounts = {
    cpu: `${Math.round(host.cpu * 1000)}m`,
    memory: String(Math.ceil(host.memory)),
    [GPU_RESOURCE]: String(slots),
  };
  return {
    // This scheduler calls the extender, which refuses a placeholder on every node.
    schedulerName: pod.schedulerName,
    priorityClassName: PRIORITY_CLASS,
    nodeSelector: { ...constraints.nodeSelector, ...labels },
    tolerations: constraints.tolerations,
    affinity: {
      nodeAffinity: nodeSelectorTerms && { [REQUIRED]: { nodeSelectorTerms } },
      podAffinity: { [REQUIRED]: constraints.podAffinity },
      podAntiAffinity: { [REQUIRED]: constraints.podAntiAffinity },
    },
    automountServiceAccountToken: false,
    terminationGracePeriodSeconds: 0,
    securityContext: { runAsNonRoot: true, runAsUser: 65_532, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [
      {
        name: 'placeholder',
        image: IMAGE,
        resources: { requests: amounts, limits: amounts },
        securityContext: {
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        },
      },
    ],
  };
}

/** The name follows from the pod and the spec, so every leader gives one placeholder the same name. */
export function placeholderName(wanted: WantedNode): string {
  const hash = createHash('sha256').update(JSON.stringify([wanted.pod.ref.uid, specOf(wanted)]));
  return NAME_PREFIX + hash.digest('hex').slice(0, 12);
}

export function placeholderOf(wanted: WantedNode, ownerUid: string): object {
  const metadata = {
    name: placeholderName(wanted),
    labels: LABELS,
    annotations: { [FOR_ANNOTATION]: fullName(wanted.pod.ref) },
    ownerReferences: [
      { apiVersion: 'scheduling.k8s.io/v1', kind: 'PriorityClass', name: PRIORITY_CLASS, uid: ownerUid },
    ],
  };
  return { apiVersion: 'v1', kind: 'Pod', metadata, spec: specOf(wanted) };
}
