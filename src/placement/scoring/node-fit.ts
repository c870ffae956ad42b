import type { GpuEvaluation, Scorer, RawScore } from './scorer.js';
import { takenOf, withoutAssumed, type GpuLoad } from '../cache/gpu-load.js';

export interface Fit extends RawScore {
  /** How much GPU that nobody has declared the pod would use up, in GPUs. */
  takes: number;
}

/** All that scoring needs to know of a node. */
export interface NodeFit {
  node: string;
  /** Absent if the node has too few GPUs for the pod. */
  fit?: Fit;
}

export interface NodeEvaluation extends NodeFit {
  gpus: GpuEvaluation[];
  /** With the GPUs that the pod would get. */
  fit?: Fit & { uuids: string[] };
}

const uuidOf = ({ load }: GpuEvaluation): string => load.gpu.uuid;

function suitable(scorer: Scorer, evaluations: GpuEvaluation[]): GpuEvaluation[] {
  return evaluations.filter(({ unfit }) => !unfit).sort(scorer.compare);
}

export function evaluateNode(scorer: Scorer, node: string, loads: readonly GpuLoad[]): NodeEvaluation {
  const gpus = loads.map((load) => scorer.evaluate(load));
  const chosen = suitable(scorer, gpus).slice(0, scorer.request.gpus);
  return { node, gpus, fit: chosen.length < scorer.request.gpus ? undefined : fitOn(chosen) };
}

function fitOn(chosen: readonly GpuEvaluation[]): NodeEvaluation['fit'] {
  // A job on several GPUs runs at the pace of the most contended.
  const risk = chosen.reduce((most, evaluation) => Math.max(most, evaluation.risk), 0);
  const fullness = chosen.reduce((sum, evaluation) => sum + evaluation.fullness, 0) / chosen.length;
  const takes = chosen.reduce(
    (sum, evaluation) => sum + Math.min(1, evaluation.fullness) - takenOf(evaluation.load),
    0,
  );
  return { risk, fullness, takes, uuids: chosen.map(uuidOf) };
}

/**
 * The verdict at bind. Only certain tenants can refuse the pod. Of the GPUs that they allow, it takes those that were
 * kept for it, then those that leave the room kept for others.
 */
export function evaluateBind(scorer: Scorer, node: string, loads: readonly GpuLoad[], kept: string[]): NodeEvaluation {
  const evaluation = evaluateNode(scorer, node, loads.map(withoutAssumed));
  if (!evaluation.fit) return evaluation;
  const allowed = suitable(scorer, evaluation.gpus).map(uuidOf);
  const considerate = suitable(scorer, evaluateNode(scorer, node, loads).gpus).map(uuidOf);
  const preferred = new Set([...kept, ...considerate, ...allowed].filter((uuid) => allowed.includes(uuid)));
  return { ...evaluation, fit: { ...evaluation.fit, uuids: [...preferred].slice(0, scorer.request.gpus) } };
}

/** Names settle ties, since kube-scheduler lists nodes in no fixed order. */
export function bestOf<Candidate extends NodeFit>(
  scorer: Scorer,
  evaluations: readonly Candidate[],
): Candidate | undefined {
  let best: Candidate | undefined;
  for (const evaluation of evaluations) {
    if (!evaluation.fit) continue;
    const order = best?.fit ? scorer.compare(evaluation.fit, best.fit) || (evaluation.node < best.node ? -1 : 1) : -1;
    if (order < 0) best = evaluation;
  }
  return best;
}

/** The best node gets a point more. kube-scheduler breaks ties at random, and room is kept on that node only. */
export function scoreOf(scorer: Scorer, evaluation: NodeFit, best: NodeFit | undefined): number {
  return evaluation.fit ? scorer.score(evaluation.fit) + (evaluation === best ? 1 : 0) : 0;
}
