import type { HostResources } from '../../model/host-resources.js';
import type { GpuRequest } from '../../model/request.js';
import { advise, type Advice } from './advice.js';
import type { Ledger } from '../scheduler-cache.js';
import { reportScores, weigherOf, type NodeReport, type ScoresReport } from './report.js';

/** A pod to be scored. Only one that is in a cluster has `hindrances` and `pod`. */
export interface Subject {
  request: GpuRequest;
  host?: HostResources;
  /** Why kube-scheduler would not offer a node to the extender. */
  hindrances?: ReadonlyMap<string, string>;
  pod?: { namespace: string; name: string; node?: string; unscheduledBecause?: string };
}

export interface Explanation extends ScoresReport {
  nodes: (NodeReport & { hindrance?: string })[];
  pod?: Subject['pod'];
  /** The nodes that would take it, best first. */
  fitsOn?: string[];
  /** Present if there is none. */
  advice?: Advice[];
}

/** The scores, with where the pod would go, or else what would make it fit. */
export function explainScores(ledger: Ledger, subject: Subject): Explanation {
  const { fleet, policy } = ledger;
  const { request, host, hindrances, pod } = subject;
  const report = reportScores(fleet, policy, request, {
    weigh: weigherOf(ledger, host),
    isOffered: (node) => !hindrances?.has(node),
  });
  const nodes = report.nodes.map((node) => ({ ...node, hindrance: hindrances?.get(node.name) }));
  const offered = nodes.filter(({ hindrance }) => hindrance === undefined);
  const fitting = offered.filter(({ reason }) => reason === undefined).sort((a, b) => (b.score ?? 0) - (a.score ?? 0));
  const explanation = { ...report, nodes, pod, fitsOn: fitting.map(({ name }) => name) };
  if (fitting.length > 0) return explanation;

  const adviseOn = (some: readonly NodeReport[]): Advice[] =>
    advise({ request, policy }, new Map(some.map(({ name }) => [name, fleet.loads(name)])));
  const advice = adviseOn(offered);
  const hindered = nodes.filter(({ hindrance, reason }) => hindrance !== undefined && reason !== undefined);
  return { ...explanation, advice: advice.length > 0 ? advice : adviseOn(hindered) };
}
