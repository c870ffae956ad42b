export const API_GROUP = 'gpubaton.io';
export const ANNOTATION_PREFIX = `${API_GROUP}/`;

/** What users write on a pod. */
export const REQUEST_ANNOTATIONS = {
  share: 'gpubaton.io/share',
  memory: 'gpubaton.io/memory',
  workingSet: 'gpubaton.io/working-set',
  swap: 'gpubaton.io/swap',
  activity: 'gpubaton.io/activity',
  compute: 'gpubaton.io/compute',
  gpus: 'gpubaton.io/gpus',
  gpuModel: 'gpubaton.io/gpu-model',
  maxThrashRisk: 'gpubaton.io/max-thrash-risk',
  group: 'gpubaton.io/group',
  containers: 'gpubaton.io/containers',
} as const;

/** What gpubaton writes on a pod. */
export const WRITTEN_ANNOTATIONS = {
  assigned: 'gpubaton.io/assigned',
  assignedShare: 'gpubaton.io/assigned-share',
  assignedDevices: 'gpubaton.io/assigned-devices',
  assignedPrefix: 'gpubaton.io/assigned-prefix',
  assignedMemory: 'gpubaton.io/assigned-memory',
  assignedWorkingSet: 'gpubaton.io/assigned-working-set',
  injected: 'gpubaton.io/injected',
  adopted: 'gpubaton.io/adopted',
  wakeUp: 'gpubaton.io/wake-up',
} as const;

/** Only the extender's Binding may set these annotations. */
export const BINDING_ANNOTATIONS = [
  WRITTEN_ANNOTATIONS.assigned,
  WRITTEN_ANNOTATIONS.assignedShare,
  WRITTEN_ANNOTATIONS.assignedDevices,
  WRITTEN_ANNOTATIONS.assignedPrefix,
  WRITTEN_ANNOTATIONS.assignedMemory,
  WRITTEN_ANNOTATIONS.assignedWorkingSet,
] as const;

/** The extended resource that sends a pod to the extender and its containers to the device plugin. */
export const GPU_RESOURCE = 'gpubaton.io/gpu';
/** The extended resource for a pod's bytes over all its GPUs. Quotas count it, and no node offers it. */
export const MEMORY_RESOURCE = 'gpubaton.io/memory';
export const DEFAULT_SCHEDULER_NAME = 'gpubaton-scheduler';

/** In a namespace where this label is "true", pods that ask another system for a GPU become sharing pods. */
export const ADOPT_LABEL = 'gpubaton.io/adopt';

export const LIBRARY_FILE = 'libgpubaton.so';
/** The same on the host and in containers. */
export const DEFAULT_LIBRARY_DIR = '/opt/gpubaton/lib';
export const DEFAULT_SOCKET_DIR = '/run/gpubaton';

export type Annotations = Readonly<Record<string, string>>;

/** An object's name as messages and logs give it. */
export const fullName = ({ namespace, name }: { namespace: string; name: string }): string => `${namespace}/${name}`;
