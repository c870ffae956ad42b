import type { ClusterNode } from '../../files/placement-settings.js';
import { formatPercent } from '../../model/fraction.js';
import { readRequest } from '../../model/request.js';
import { formatSize } from '../../model/size.js';
import { formatTable } from '../terminal/table.js';
import { printable } from '../../model/printable.js';
import type { Admission } from './admit.js';
import { gpuContainers } from './container-env.js';
import { SPEED } from './machine.js';
import type { Pod } from './pod.js';
import { gpusOf, type PodRun } from './run-pods.js';
import type { SchedulingResult } from './schedule.js';
import { drawTurns } from './timeline.js';

function admissionCells(pod: Pod, admission: Admission): string[] {
  if ('refusal' in admission) return ['-', '-', '-', `refused: ${admission.refusal}`];
  const reading = readRequest(pod.metadata.annotations ?? {});
  if (reading.kind !== 'request') return ['-', '-', '-', 'left alone: it does not opt in'];
  const { memory, memoryFraction, activity, gpus } = reading.request;
  const names = gpuContainers(admission.pod).map(({ name }) => name);
  const share = memoryFraction === undefined ? 'all' : formatPercent(memoryFraction);
  const size = memory === undefined ? share : formatSize(memory);
  return [`${gpus}`, size, formatPercent(activity), `library injected into ${names.join(', ')}`];
}

export function describeAdmissions(admissions: readonly { pod: Pod; admission: Admission }[]): string {
  const rows = admissions.flatMap(({ pod, admission }) => [
    [pod.metadata.name, ...admissionCells(pod, admission)],
    ...admission.warnings.map((warning) => ['', '', '', '', `warning: ${warning}`]),
  ]);
  return formatTable([['POD', 'GPUS', 'MEMORY', 'ACTIVITY', 'OUTCOME'], ...rows]);
}

export function describeDecisions(decisions: readonly SchedulingResult[]): string {
  const rows = decisions.flatMap(({ pod, nodeResults, placed }) => {
    const nodeRows = [...nodeResults].map(([node, result]) => {
      if (typeof result === 'string') return [node, '-', result.replace('node(s) had ', '')];
      const gpus = placed?.node.name === node ? gpusOf(placed).map(({ index }) => index) : [];
      return [node, `${result}`, gpus.length > 0 ? `placed on GPU ${gpus.join(', ')}` : ''];
    });
    if (!placed) nodeRows.push(['', '', 'fits nowhere, so it stays Pending']);
    return nodeRows.map((row, index) => [index === 0 ? pod.metadata.name : '', ...row]);
  });
  return formatTable([['POD', 'NODE', 'SCORE', 'OUTCOME'], ...rows]);
}

export function describeRuns(node: ClusterNode, runs: readonly PodRun[]): string {
  const turns = runs.flatMap((run) => run.turns);
  const whole = { start: Math.min(...turns.map(({ start }) => start)), end: Math.max(...turns.map(({ end }) => end)) };
  const seconds = turns.length > 0 ? ((whole.end - whole.start) * SPEED) / 1000 : 0;
  const sections = node.gpus.flatMap((gpu) => {
    const rows = runs
      .filter(({ assignment }) => assignment.uuids.includes(gpu.uuid))
      .map(({ pod, result, turns }) => [
        `  ${pod.metadata.name}`,
        drawTurns(turns, whole),
        result.outcome === 'ok' ? `saw ${formatSize(result.totalMemory)}, data correct` : result.outcome,
      ]);
    const title = `${node.name} GPU ${gpu.index} (${gpu.model}, ${formatSize(gpu.memoryBytes)})`;
    return rows.length > 0 ? `${printable(title)}, ${seconds.toFixed(0)} simulated seconds\n${formatTable(rows)}` : [];
  });
  return sections.join('\n');
}
