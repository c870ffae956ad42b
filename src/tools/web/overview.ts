import type { GpuReport, NodeReport, ScoresReport } from '../../placement/explain/report.js';
import { HIGH_RISK } from '../../model/high-risk.js';
import { fullName } from '../../model/names.js';
import type { Band, GpuRow, Outlook, Totals, PodFit } from './api.js';

export interface Overview {
  rows: GpuRow[];
  totals: Totals;
  outlook?: Outlook;
}

const MAX_REFUSALS = 5;

function bandOf({ healthy, tenants, thrashRisk }: GpuReport): Band {
  if (!healthy) return 'unhealthy';
  if (tenants.length === 0) return 'free';
  if (thrashRisk === 0) return 'safe';
  return thrashRisk < HIGH_RISK ? 'low' : 'high';
}

function podFitOf(node: NodeReport, gpu: GpuReport): PodFit | undefined {
  if (node.score === undefined) return undefined;
  const refusal = gpu.reason ?? node.reason;
  return {
    nodeScore: node.score,
    riskWithPod: gpu.thrashRiskWithPod,
    activityWithPod: gpu.activityWithPod,
    chosen: gpu.chosen ?? false,
    refusal,
    warning: gpu.warning,
  };
}

function rowOf(node: NodeReport, gpu: GpuReport): GpuRow {
  const { uuid, index, model, problem, memoryBytes, declaredBytes, unswappableBytes } = gpu;
  return {
    node: node.name,
    uuid,
    index,
    model,
    problem,
    memoryBytes,
    declaredBytes,
    unswappableBytes,
    band: bandOf(gpu),
    risk: gpu.thrashRisk,
    activity: gpu.activity,
    pods: gpu.tenants.map(
      ({ namespace, name, state, memoryBytes, workingSetBytes, unswappableBytes, activity, compute }) => {
        return {
          name: fullName({ namespace, name }),
          state,
          memoryBytes,
          workingSetBytes,
          unswappableBytes,
          activity,
          compute,
        };
      },
    ),
    verdict: podFitOf(node, gpu),
  };
}

function totalsOf(nodes: number, rows: readonly GpuRow[]): Totals {
  const bands = { free: 0, safe: 0, low: 0, high: 0, unhealthy: 0 };
  for (const { band } of rows) bands[band]++;
  return {
    nodes,
    gpus: rows.length,
    pods: new Set(rows.flatMap(({ pods }) => pods.map(({ name }) => name))).size,
    memoryBytes: rows.reduce((sum, row) => sum + row.memoryBytes, 0),
    declaredBytes: rows.reduce((sum, row) => sum + row.declaredBytes, 0),
    bands,
  };
}

function outlookOf(nodes: readonly NodeReport[]): Outlook {
  const counts = new Map<string, number>();
  for (const { reason } of nodes) if (reason !== undefined) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  const fitting = nodes.filter(({ reason }) => reason === undefined);
  const score = fitting.reduce((highest, node) => Math.max(highest, node.score ?? 0), 0);
  const [best, ...tied] = fitting.filter((node) => node.score === score);
  return {
    fittingNodes: fitting.length,
    best: best && { node: best.name, score, ties: tied.length },
    refusals: [...counts]
      .map(([reason, nodes]) => ({ reason, nodes }))
      .sort((a, b) => b.nodes - a.nodes)
      .slice(0, MAX_REFUSALS),
  };
}

export function overviewOf({ nodes, request }: ScoresReport): Overview {
  const rows = nodes.flatMap((node) => node.gpus.map((gpu) => rowOf(node, gpu)));
  return { rows, totals: totalsOf(nodes.length, rows), outlook: request && outlookOf(nodes) };
}
