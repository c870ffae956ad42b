import { describeProblem, isReleased } from '../../model/driver-state.js';
import { formatPercent } from '../../model/fraction.js';
import { fullName } from '../../model/names.js';
import { formatSize } from '../../model/size.js';
import { paintTable, type Colour, type ColouredRow } from '../terminal/colour.js';
import type { GpuReport, NodeReport } from '../../placement/explain/report.js';
import type { PodReport } from '../../placement/explain/pod-report.js';

type Column = [heading: string, cell: (gpu: GpuReport, node: NodeReport) => string];

const times = (multiple: number): string => `${Number(multiple.toFixed(2))}x`;

/** Before and, with a pod, after. */
const change = (format: (value: number) => string, before: number, after: number | undefined): string =>
  after === undefined ? format(before) : `${format(before)} -> ${format(after)}`;

const STATE: Column[] = [
  ['GPU', ({ index }) => `${index}`],
  ['MODEL', ({ model }) => model],
  ['MEMORY', ({ memoryBytes }) => formatSize(memoryBytes)],
  ['DECLARED', ({ declaredBytes }) => formatSize(declaredBytes)],
  ['TENANTS', ({ tenants }) => `${tenants.length}`],
  ['OVERSUB', (gpu) => change(times, gpu.oversubscription, gpu.oversubscriptionWithPod)],
  ['RISK', (gpu) => change(formatPercent, gpu.thrashRisk, gpu.thrashRiskWithPod)],
];
const UNSWAPPABLE: Column = [
  'UNSWAPPABLE',
  ({ unswappableBytes }) => (unswappableBytes ? formatSize(unswappableBytes) : '-'),
];
const ACTIVITY: Column = ['ACTIVITY', (gpu) => change(formatPercent, gpu.activity, gpu.activityWithPod)];
const SCORES: Column[] = [
  ['GPU SCORE', ({ score }) => `${score ?? '-'}`],
  ['NODE SCORE', (_gpu, { score }) => `${score ?? '-'}`],
];
const WIDE: Column[] = [
  ['UUID', ({ uuid }) => uuid],
  ['PODS', ({ tenants }) => tenants.map(fullName).join(',') || '-'],
];

function note(node: NodeReport, gpu: GpuReport | undefined): string {
  if (gpu?.healthy === false) return describeProblem(gpu);
  const refusals = [gpu?.reason ?? node.reason, node.filterFailure].filter(Boolean).join('; ');
  return (refusals || gpu?.warning) ?? (gpu?.chosen && node.gpus.length > 1 ? 'chosen on this node' : '');
}

/** A row for each GPU, and one for a node that has none. */
export function formatScores({ request, nodes, fitsOn }: PodReport, { wide = false, colour = false } = {}): string {
  const setsAside = nodes.some(({ gpus }) => gpus.some(({ unswappableBytes }) => unswappableBytes));
  const contended = nodes.some(({ gpus }) => gpus.some((gpu) => (gpu.activityWithPod ?? gpu.activity) > 1));
  const columns = [
    ...STATE,
    ...(contended || wide ? [ACTIVITY] : []),
    ...(setsAside ? [UNSWAPPABLE] : []),
    ...(request ? SCORES : []),
    ...(wide ? WIDE : []),
  ];
  function colourOf(node: NodeReport, gpu: GpuReport | undefined): Colour | undefined {
    if (gpu?.healthy === false) return isReleased(gpu) ? 'yellow' : 'red';
    if (gpu?.reason ?? node.reason ?? node.filterFailure) return 'yellow';
    return gpu?.chosen && node.name === fitsOn?.[0] ? 'green' : undefined;
  }
  const rows = nodes.flatMap((node) =>
    (node.gpus.length > 0 ? node.gpus : [undefined]).map((gpu): ColouredRow => ({
      cells: [node.name, ...columns.map(([, cell]) => (gpu ? cell(gpu, node) : '-')), note(node, gpu)],
      colour: colourOf(node, gpu),
    })),
  );
  return paintTable(['NODE', ...columns.map(([heading]) => heading), 'NOTE'], rows, colour);
}
