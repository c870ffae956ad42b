import type { Annotations } from '../../model/names.js';
import type { Labels } from '../../model/selector.js';

/** The kinds of PodGroup object in which a gang's size may be stated. */
export type PodGroupKind = 'kubernetes' | 'coscheduling' | 'volcano' | 'kai';

/** The distributed job, within its namespace, that a pod belongs to. */
export interface Membership {
  /** The key that gave the name. Equal names under different keys are different jobs. */
  source: string;
  name: string;
  /** How many pods the job needs, if the pod itself says. */
  size?: number;
  /** The object called `name` that may say so instead. */
  podGroup?: PodGroupKind;
  /** Its pods come and go singly, so they are no gang. */
  elastic?: boolean;
}

interface Marker extends Pick<Membership, 'podGroup' | 'elastic'> {
  key: string;
  sizeKey?: string;
}

/** These name exactly the pods that start together, so they come before `gpubaton.io/group`. */
const GANG_MARKERS: readonly Marker[] = [
  { key: 'kueue.x-k8s.io/pod-group-name', sizeKey: 'kueue.x-k8s.io/pod-group-total-count' },
  { key: 'leaderworkerset.sigs.k8s.io/group-key', sizeKey: 'leaderworkerset.sigs.k8s.io/size' },
  { key: 'pod-group.scheduling.sigs.k8s.io/name', sizeKey: 'pod-group.scheduling.sigs.k8s.io/min-available' },
  { key: 'scheduling.x-k8s.io/pod-group', podGroup: 'coscheduling' },
  { key: 'scheduling.k8s.io/group-name', podGroup: 'volcano' },
  { key: 'scheduling.volcano.sh/group-name', podGroup: 'volcano' },
  { key: 'pod-group-name', podGroup: 'kai' },
];

/** Kubeflow's Training Operator and MPI Operator share the first. Kubeflow Trainer makes JobSets. */
const JOB_MARKERS: readonly Marker[] = [
  { key: 'training.kubeflow.org/job-name' },
  { key: 'jobset.sigs.k8s.io/jobset-name' },
  { key: 'volcano.sh/job-name' },
  { key: 'ray.io/cluster', elastic: true },
];

interface Marks {
  labels?: Labels | null;
  annotations?: Annotations | null;
  /** From `spec.schedulingGroup`. */
  podGroupName?: string | null;
  /** From `gpubaton.io/group`. */
  group?: string;
}

function findMarker(markers: readonly Marker[], { labels, annotations }: Marks): Membership | undefined {
  for (const { key, sizeKey, podGroup, elastic } of markers) {
    const name = labels?.[key] ?? annotations?.[key];
    if (!name) continue;
    const stated = sizeKey && (annotations?.[sizeKey] ?? labels?.[sizeKey]);
    const size = stated && /^[1-9]\d{0,5}$/.test(stated) ? Number(stated) : undefined;
    return { source: key, name, size, podGroup, elastic };
  }
  return undefined;
}

/** Returns nothing for a pod that shows no sign of a job, or whose controller says that it is the job's only pod. */
export function membershipOf(marks: Marks): Membership | undefined {
  const { podGroupName, group } = marks;
  if (podGroupName) return { source: 'spec.schedulingGroup', name: podGroupName, podGroup: 'kubernetes' };
  const gang = findMarker(GANG_MARKERS, marks);
  if (gang && gang.size !== 1) return gang;
  if (group !== undefined) return { source: 'gpubaton.io/group', name: group };
  return gang ? undefined : findMarker(JOB_MARKERS, marks);
}
