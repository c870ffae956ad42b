// Usage by pod and by namespace, for `top --by`.
import { fullName } from '../../model/names.js';
import type { DaemonStatus, PodStatus } from '../../node-daemon/control/api.js';

const SUMMED = ['declaredBytes', 'allocatedBytes', 'peakBytes', 'gpuMs', 'waitedMs'] as const;
export type Totals = Record<(typeof SUMMED)[number], number>;

export interface PodLine extends Totals, Omit<PodStatus, 'gpus'> {
  node: string;
  gpus: string[];
  /** Declared memory beyond the peak. */
  unusedBytes: number;
  /** Its peak is under half of what it declares. */
  overDeclared: boolean;
}

export interface NamespaceLine extends Totals {
  name: string;
  pods: number;
  unusedBytes: number;
  overDeclaredPods: number;
}

export interface UsageSummary {
  /** Those that declare most come first, here and in `pods`. */
  namespaces: NamespaceLine[];
  pods: PodLine[];
  /** The nodes that have GPUs but are not in the sums, since their daemons list no pods. */
  uncountedNodes: string[];
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

const totalsOf = (parts: readonly Totals[]): Totals =>
  Object.fromEntries(SUMMED.map((key) => [key, sum(parts.map((part) => part[key]))])) as Totals;

function podLine(node: string, { gpus, ...pod }: PodStatus): PodLine {
  const totals = totalsOf(gpus);
  return {
    ...pod,
    node,
    gpus: gpus.map(({ uuid }) => uuid),
    ...totals,
    // A pod waits for all of its GPUs at once.
    waitedMs: Math.max(0, ...gpus.map(({ waitedMs }) => waitedMs)),
    unusedBytes: Math.max(0, totals.declaredBytes - totals.peakBytes),
    overDeclared: totals.peakBytes < totals.declaredBytes / 2,
  };
}

function namespaceLines(pods: readonly PodLine[]): NamespaceLine[] {
  return [...new Set(pods.map(({ namespace }) => namespace))].map((name) => {
    const own = pods.filter(({ namespace }) => namespace === name);
    return {
      name,
      pods: own.length,
      ...totalsOf(own),
      unusedBytes: sum(own.map(({ unusedBytes }) => unusedBytes)),
      overDeclaredPods: own.filter(({ overDeclared }) => overDeclared).length,
    };
  });
}

export function summarizeUsage(
  answered: readonly { node: string; status: DaemonStatus }[],
  namespace?: string,
): UsageSummary {
  const pods = answered
    .flatMap(({ node, status }) => (status.pods ?? []).map((pod) => podLine(node, pod)))
    .filter((pod) => namespace === undefined || pod.namespace === namespace)
    .sort((a, b) => b.declaredBytes - a.declaredBytes || fullName(a).localeCompare(fullName(b)));
  return {
    namespaces: namespaceLines(pods).sort((a, b) => b.declaredBytes - a.declaredBytes || a.name.localeCompare(b.name)),
    pods,
    uncountedNodes: answered.filter(({ status }) => !status.pods && status.gpus.length > 0).map(({ node }) => node),
  };
}
