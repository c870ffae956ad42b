import { formatSize, GiB } from '../../../model/size.js';
import { formatTable } from '../../terminal/table.js';
import { earliestRefusal, type PackingReport } from '../packing/replay.js';
import type { ReplayReport } from '../report.js';
import type { SharingOptions, SharingReport } from '../sharing/replay.js';

/** Rounded first, so that nothing prints as -0.00. */
const seconds = (value: number): string => `${(Math.round(value * 100) / 100).toFixed(2)} s`;
const percent = (value: number): string => `${value.toFixed(2)}%`;

const gibibytes = (bytes: number): string => `${Math.ceil(bytes / GiB)}Gi`;

function describeBursts(
  { burstsFrom, requestsLeftOut }: SharingReport,
  { pieceSeconds, rates }: SharingOptions,
): string[] {
  const source = burstsFrom === 'requests' ? 'a request of the log' : 'the work of one duty sample';
  return [
    pieceSeconds === undefined
      ? `A burst is ${source}, in one piece. Shorter bursts switch more often; try --piece 1s.`
      : `A burst is a piece, of at most ${pieceSeconds} s, of ${source}.`,
    ...(burstsFrom === 'requests' && requestsLeftOut > 0
      ? [`Requests left out, being empty or from no sampled pod's life: ${requestsLeftOut}`]
      : []),
    ...(rates === 'slow' ? ['Page faults run at the slow rate.'] : []),
  ];
}

function describeHostRam({ results }: SharingReport): string {
  const rows = results.map(({ gpus, placement, hostRam }) => [
    ...[String(gpus), placement],
    ...(['reservedBytes', 'swappedBytes'] as const)
      .flatMap((key) => [hostRam[key], hostRam.byGpu.reduce((most, node) => Math.max(most, node[key]), 0)])
      .map(gibibytes),
  ]);
  const heading = ['GPUS', 'PLACEMENT', 'RAM RESERVED', 'MOST FOR A GPU', 'RAM SWAPPED TO', 'MOST FOR A GPU'];
  return `Host RAM, at each GPU's peak:\n\n${formatTable([heading, ...rows])}`;
}

function describeOverload({ results, overloadSeconds }: SharingReport): string[] {
  const lines = results
    .filter(({ overloadedGpus }) => overloadedGpus > 0)
    .map(({ gpus, placement, overloadedGpus }) => `Overloaded: ${overloadedGpus} of ${gpus} GPUs (${placement})`);
  const why = `Work piled up there, and bursts waited for over ${overloadSeconds} s. Try more GPUs.\n`;
  return lines.length > 0 ? [...lines, why] : [];
}

function describeSharing(report: SharingReport, options: SharingOptions): string {
  const { pods, podsLeftOut, bursts, hours, gpuMemoryBytes, gpusToPartition, unsharedMeanBurst, results } = report;
  const rows = results.map((result) => [
    ...[String(result.gpus), result.placement, String(result.refusedPods), `${result.slowdown.toFixed(2)}x`],
    ...[result.meanBurst, result.meanWait, result.p95Wait, result.p99Wait, result.pagingPerBurst].map(seconds),
  ]);
  const heading = [
    'GPUS',
    'PLACEMENT',
    'PODS REFUSED',
    'SLOWDOWN',
    'MEAN BURST',
    'MEAN WAIT',
    'P95 WAIT',
    'P99 WAIT',
    'PAGING',
  ];
  return [
    `Sharing: ${pods} pods and ${bursts} bursts in ${hours.toFixed(1)} hours, on GPUs of ${formatSize(gpuMemoryBytes)}`,
    ...(podsLeftOut > 0 ? [`Pods left out, being in only one of the two files: ${podsLeftOut}`] : []),
    ...describeBursts(report, options),
    `Partitioning by peak memory needs ${gpusToPartition} GPUs. Unshared, the mean burst takes ${seconds(unsharedMeanBurst)}.`,
    '',
    formatTable([heading, ...rows]),
    ...describeOverload(report),
    describeHostRam(report),
  ].join('\n');
}

const OTHER_PODS =
  'Pods without a GPU were spread by kube-scheduler alone, and by best fit in the baseline. They can strand GPUs and break up whole nodes; --score-other-pods has the extender score them too.\n';

function describePacking({ nodes, gpus, pods, runs, results }: PackingReport, scoreOtherPods = false): string {
  const rows = results.map((result) => {
    const { placement, allocated, allocatedByRun: each } = result;
    const refusedAt = earliestRefusal(result);
    const refusal = refusedAt === undefined ? 'never' : `at ${refusedAt.toFixed(0)}% of demand`;
    return [placement, ...[allocated, Math.min(...each), Math.max(...each)].map(percent), refusal];
  });
  return [
    `Packing: arrivals drawn from ${pods} pods, on ${nodes} nodes with ${gpus} GPUs, never swapping; runs: ${runs}`,
    '',
    formatTable([['PLACEMENT', 'GPU ALLOCATED', 'WORST RUN', 'BEST RUN', 'WHOLE NODE FIRST REFUSED'], ...rows]),
    ...(scoreOtherPods ? [] : [OTHER_PODS]),
  ].join('\n');
}

export function describeReport({ workload, options, sharing, packing }: ReplayReport): string {
  const source = workload === 'generated' ? 'a generated workload; name trace files to replay those' : 'a trace';
  const sections = [
    sharing && describeSharing(sharing, options),
    packing && describePacking(packing, options.scoreOtherPods),
  ];
  return [`Simulated, from ${source}.\n`, ...sections.filter(Boolean)].join('\n');
}
