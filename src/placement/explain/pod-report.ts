import type { HostResources } from '../../model/host-resources.js';
import type { GpuRequest } from '../../model/request.js';
import { advise, type Advice } from './advice.js';
import type { Scheduler } from '../scheduler.js';
import { reportScores, weigherOf, type NodeReport, type ScoresReport } from './report.js';

/** A pod to be scored. Only one that is in a cluster has `hindrances` and `pod`. */
export interface ScoredPod {
  request: GpuRequest;
  host?: HostResources;
  /** Why kube-scheduler would not offer a node to the extender. */
  filterFailures?: ReadonlyMap<string, string>;
  pod?: { namespace: string; name: string; node?: string; unscheduledBecause?: string };
}

type FailureKeys = Partial<Record<'filterFailure' | 'hindrance', string>>;

export interface PodReport extends ScoresReport {
  nodes: (NodeReport & FailureKeys)[];
  pod?: ScoredPod['pod'];
  /** The nodes that would take it, best first. */
  fitsOn?: string[];
  /** Present if there is none. */
  advice?: Advice[];
}

/** The JSON output has the failure under both keys, since `hindrance` is part of the released interface. */
const failureKeys = (filterFailure?: string): FailureKeys => ({ filterFailure, hindrance: filterFailure });

/** The scores, with where the pod would go, or else what would make it fit. */
export function explainScores(scheduler: Scheduler, subject: ScoredPod): PodReport {
  const { cache, policy } = scheduler;
  const { request, host, filterFailures, pod } = subject;
  const report = reportScores(cache.gpus, policy, request, {
    weigh: weigherOf(scheduler, host),
    isOffered: (node) => !filterFailures?.has(node),
  });
  const nodes = report.nodes.map((node) => ({ ...node, ...failureKeys(filterFailures?.get(node.name)) }));
  const offered = nodes.filter(({ filterFailure }) => filterFailure === undefined);
  const fitting = offered.filter(({ reason }) => reason === undefined).sort((a, b) => (b.score ?? 0) - (a.score ?? 0));
  const explanation = { ...report, nodes, pod, fitsOn: fitting.map(({ name }) => name) };
  if (fitting.length > 0) return explanation;

  const adviseOn = (some: readonly NodeReport[]): Advice[] =>
    advise({ request, policy }, new Map(some.map(({ name }) => [name, cache.gpus.loads(name)])));
  const advice = adviseOn(offered);
  const filteredOut = nodes.filter(({ filterFailure, reason }) => filterFailure !== undefined && reason !== undefined);
  return { ...explanation, advice: advice.length > 0 ? advice : adviseOn(filteredOut) };
}
