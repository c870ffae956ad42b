// What the server sends to the page. Both sides compile this file, so it imports nothing.

export const SORT_KEYS = ['node', 'model', 'memory', 'declared', 'pods', 'risk', 'score'] as const;
export type SortKey = (typeof SORT_KEYS)[number];

/** Every GPU is in exactly one. */
export const BANDS = ['free', 'safe', 'low', 'high', 'unhealthy'] as const;
export type Band = (typeof BANDS)[number];

/** Before the name of an annotation, in the query. */
export const POD_PARAMETER = 'pod.';

export interface PodRow {
  /** `namespace/name`. */
  name: string;
  state: string;
  memoryBytes: number;
  workingSetBytes: number;
  unswappableBytes?: number;
  activity: number;
  compute?: number;
}

/** What the extender says to the hypothetical pod. */
export interface PodFit {
  nodeScore: number;
  riskWithPod?: number;
  activityWithPod?: number;
  /** The pod would get this GPU if it came to this node. */
  chosen: boolean;
  refusal?: string;
  /** Why the GPU scores low for a pod that it would take. */
  warning?: string;
}

export interface GpuRow {
  node: string;
  uuid: string;
  index: number;
  model: string;
  band: Band;
  problem?: string;
  memoryBytes: number;
  declaredBytes: number;
  unswappableBytes?: number;
  risk: number;
  /** The share of the GPU's time that its pods want together. */
  activity: number;
  pods: PodRow[];
  verdict?: PodFit;
}

export interface Totals {
  nodes: number;
  gpus: number;
  pods: number;
  memoryBytes: number;
  declaredBytes: number;
  bands: Record<Band, number>;
}

export interface Outlook {
  fittingNodes: number;
  /** One of the nodes with the highest score, and how many others have that score. */
  best?: { node: string; score: number; ties: number };
  /** The commonest first. */
  refusals: { reason: string; nodes: number }[];
}

export interface GpuPage {
  title: string;
  simulated: boolean;
  /** Of the whole cluster, whatever the filter, as is `outlook`. */
  totals: Totals;
  outlook?: Outlook;
  matching: number;
  /** From 1, as is `first`, the position of the first row among those matching. */
  page: number;
  pages: number;
  first: number;
  rows: GpuRow[];
}

/** In milliseconds. `what` is why a turn ended, or `holding` or `waiting` for what still goes on. */
export interface Stretch {
  start: number;
  end: number;
  what: string;
}

export interface Lane {
  tenant: string;
  stretches: Stretch[];
}

export interface Timeline {
  /** It ends at the present. Otherwise it is a recording, which starts at 0. */
  live: boolean;
  end: number;
  /** By the UUID of the GPU. */
  gpus: { uuid: string; lanes: Lane[] }[];
}

export interface Failure {
  error: string;
  /** The hypothetical pod is at fault, rather than the server. */
  inPod?: boolean;
}
