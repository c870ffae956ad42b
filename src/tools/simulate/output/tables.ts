import { formatSize } from '../../../model/size.js';
import { formatTable } from '../../terminal/table.js';
import type { PackingReport } from '../packing/replay.js';
import type { ReplayReport } from '../report.js';
import type { SharingReport } from '../sharing/replay.js';

/** Rounded first, so that nothing prints as -0.00. */
const seconds = (value: number): string => `${(Math.round(value * 100) / 100).toFixed(2)} s`;
const percent = (value: number): string => `${value.toFixed(2)}%`;

function describeSharing(report: SharingReport): string {
  const { pods, podsLeftOut, bursts, hours, gpuMemoryBytes, gpusToPartition, unsharedMeanBurst, results } = report;
  const rows = results.map((result) => [
    ...[String(result.gpus), result.placement, String(result.refusedPods), `${result.slowdown.toFixed(2)}x`],
    ...[result.meanBurst, result.meanWait, result.p95Wait, result.pagingPerBurst].map(seconds),
  ]);
  const heading = ['GPUS', 'PLACEMENT', 'PODS REFUSED', 'SLOWDOWN', 'MEAN BURST', 'MEAN WAIT', 'P95 WAIT', 'PAGING'];
  return [
    `Sharing: ${pods} pods and ${bursts} bursts in ${hours.toFixed(1)} hours, on GPUs of ${formatSize(gpuMemoryBytes)}`,
    ...(podsLeftOut > 0 ? [`Pods left out, being in only one of the two files: ${podsLeftOut}`] : []),
    `Partitioning by peak memory needs ${gpusToPartition} GPUs. Unshared, the mean burst takes ${seconds(unsharedMeanBurst)}.`,
    '',
    formatTable([heading, ...rows]),
  ].join('\n');
}

function describePacking({ nodes, gpus, pods, runs, results }: PackingReport): string {
  const rows = results.map(({ placement, allocated, allocatedByRun: each }) => [
    placement,
    ...[allocated, Math.min(...each), Math.max(...each)].map(percent),
  ]);
  return [
    `Packing: arrivals drawn from ${pods} pods, on ${nodes} nodes with ${gpus} GPUs, never swapping; runs: ${runs}`,
    '',
    formatTable([['PLACEMENT', 'GPU ALLOCATED', 'WORST RUN', 'BEST RUN'], ...rows]),
  ].join('\n');
}

export function describeReport({ workload, sharing, packing }: ReplayReport): string {
  const source = workload === 'generated' ? 'a generated workload; name trace files to replay those' : 'a trace';
  const sections = [sharing && describeSharing(sharing), packing && describePacking(packing)];
  return [`Simulated, from ${source}.\n`, ...sections.filter(Boolean)].join('\n');
}
