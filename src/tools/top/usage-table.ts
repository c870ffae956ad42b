import { formatDuration } from '../../model/duration.js';
import { printable } from '../../model/printable.js';
import { formatSize } from '../../model/size.js';
import { paintTable, type ColouredRow } from '../terminal/colour.js';
import type { NamespaceLine, PodLine, Totals, UsageSummary } from './usage.js';

export type Grouping = 'namespace' | 'pod';

const FIGURES = ['DECLARED', 'ALLOCATED', 'PEAK', 'UNUSED', 'GPU TIME', 'WAITED'];
const POD_HEADING = ['NAMESPACE', 'POD', 'NODE', ...FIGURES, 'OBSERVED'];
const MAX_OVER_DECLARED = 10;

const time = (ms: number): string => (ms === 0 ? '-' : formatDuration(ms));

const figures = (line: Totals & { unusedBytes: number }): string[] => [
  ...[line.declaredBytes, line.allocatedBytes, line.peakBytes, line.unusedBytes].map(formatSize),
  ...[line.gpuMs, line.waitedMs].map(time),
];

const namespaceRow = (line: NamespaceLine): ColouredRow => ({ cells: [line.name, `${line.pods}`, ...figures(line)] });

const podRow = (pod: PodLine): ColouredRow => ({
  cells: [pod.namespace, pod.name, pod.node, ...figures(pod), time(pod.observedMs)],
  colour: pod.overDeclared ? 'yellow' : undefined,
});

function formatOverDeclared(pods: readonly PodLine[], wide: boolean, colour: boolean): string[] {
  const all = pods.filter(({ overDeclared }) => overDeclared).sort((a, b) => b.unusedBytes - a.unusedBytes);
  if (all.length === 0) return [];
  const shown = wide ? all : all.slice(0, MAX_OVER_DECLARED);
  const table = paintTable(POD_HEADING, shown.map(podRow), colour);
  const more = shown.length < all.length ? `and ${all.length - shown.length} more; -o wide lists all\n` : '';
  return [`Pods that have used under half of what they declare:\n${table}${more}`];
}

/** A table of namespaces or of pods, and one of the pods that declare far more than they use. */
export function formatUsage(usage: UsageSummary, by: Grouping, { wide = false, colour = false } = {}): string {
  const { namespaces, pods, uncountedNodes } = usage;
  const table =
    by === 'pod'
      ? paintTable(POD_HEADING, pods.map(podRow), colour)
      : paintTable(['NAMESPACE', 'PODS', ...FIGURES], namespaces.map(namespaceRow), colour);
  const sections = [pods.length > 0 ? table : 'No pods.\n', ...formatOverDeclared(pods, wide, colour)];
  if (uncountedNodes.length > 0) {
    const nodes = printable(uncountedNodes.join(', '));
    sections.push(`Not counted: ${nodes}. A daemon lists pods only in a cluster; if it is in one, upgrade it.\n`);
  }
  return sections.join('\n');
}
