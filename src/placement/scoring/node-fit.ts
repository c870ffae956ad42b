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
  const risk = chosen.reduce((highest, gpu) => Math.max(highest, gpu.risk), 0);
  const contention = chosen.reduce((highest, gpu) => Math.max(highest, gpu.contention), 0);
  const fullness = chosen.reduce((sum, gpu) => sum + gpu.fullness, 0) / chosen.length;
  const takes = chosen.reduce((sum, gpu) => sum + Math.min(1, gpu.fullness) - takenOf(gpu.load), 0);
  const stalls = chosen.reduce((most, gpu) => Math.max(most, gpu.stalls ?? 0), 0) || undefined;
  return { stalls, risk, contention, fullness, takes, uuids: chosen.map(uuidOf) };
}

/**
 * Evaluates a node at bind, where assumed pods cannot refuse the pod. Of the GPUs that the other tenants allow, the pod
 * takes those on which it was `assumed`, then those that leave room for other assumed pods.
 */
export function evaluateBind(
  scorer: Scorer,
  node: string,
  loads: readonly GpuLoad[],
  assumed: string[],
): NodeEvaluation {
  const evaluation = evaluateNode(scorer, node, loads.map(withoutAssumed));
  if (!evaluation.fit) return evaluation;
  const allowed = suitable(scorer, evaluation.gpus).map(uuidOf);
  const leavingRoom = suitable(scorer, evaluateNode(scorer, node, loads).gpus).map(uuidOf);
  const preferred = new Set([...assumed, ...leavingRoom, ...allowed].filter((uuid) => allowed.includes(uuid)));
  return { ...evaluation, fit: { ...evaluation.fit, uuids: [...preferred].slice(0, scorer.request.gpus) } };
}

/** Names settle ties, since kube-scheduler lists nodes in no fixed order. */
export function bestOf<T extends NodeFit>(scorer: Scorer, nodes: readonly T[]): T | undefined {
  let best: T | undefined;
  for (const each of nodes) {
    if (!each.fit) continue;
    const order = best?.fit ? scorer.compare(each.fit, best.fit) || (each.node < best.node ? -1 : 1) : -1;
    if (order < 0) best = each;
  }
  return best;
}

/** The best node gets a point more, since the pod is assumed there and kube-scheduler breaks ties at random. */
export function scoreOf(scorer: Scorer, node: NodeFit, best: NodeFit | undefined): number {
  return node.fit ? scorer.score(node.fit) + (node === best ? 1 : 0) : 0;
}
