import type { GpuRequest } from '../../model/request.js';
import type { Scheduler } from '../scheduler.js';
import { advise, type Advice } from './advice.js';
import { reportScores, type NodeReport, type PodContext, type ScoresReport } from './report.js';

/** Only a pod that is in a cluster has `filterFailures` and `pod`. */
export interface ScoredPod extends PodContext {
  request: GpuRequest;
  /** `noGpuBecause` is present if the pod was bound without the extender. */
  pod?: {
    namespace: string;
    name: string;
    node?: string;
    unscheduledBecause?: string;
    noGpuBecause?: string;
    /** The host RAM that the webhook added to its request. */
    swapBytes?: number;
  };
}

export interface PodReport extends ScoresReport {
  pod?: ScoredPod['pod'];
  /** The nodes that would take the pod, best first. */
  fitsOn?: string[];
  /** Present if no node would. */
  advice?: Advice[];
}

/** Reports the scores with where the pod would go, or else with what would make it fit. */
export function explainScores(scheduler: Scheduler, { request, pod, ...context }: ScoredPod): PodReport {
  const { cache, policy } = scheduler;
  const scores = reportScores(scheduler, request, context);
  const feasible = scores.nodes.filter(({ filterFailure }) => filterFailure === undefined);
  const fitting = feasible.filter(({ reason }) => reason === undefined).sort((a, b) => (b.score ?? 0) - (a.score ?? 0));
  const report = { ...scores, pod, fitsOn: fitting.map(({ name }) => name) };
  if (fitting.length > 0) return report;
  const adviseOn = (some: readonly NodeReport[]): Advice[] =>
    advise({ request, policy }, new Map(some.map(({ name }) => [name, cache.gpus.loads(name)])));
  const advice = adviseOn(feasible);
  const others = scores.nodes.filter((node) => node.filterFailure !== undefined && node.reason !== undefined);
  return { ...report, advice: advice.length > 0 ? advice : adviseOn(others) };
}
