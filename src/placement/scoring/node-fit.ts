import type { GpuVerdict, Judge, Merit } from './scorer.js';
import { takenOf, withoutExpected, type GpuLoad } from '../cache/gpu-load.js';

export interface Fit extends Merit {
  /** How much GPU that nobody has declared the pod would use up, in GPUs. */
  takes: number;
}

/** All that scoring needs to know of a node. */
export interface Prospect {
  node: string;
  /** Absent if the node has too few GPUs for the pod. */
  fit?: Fit;
}

export interface NodeVerdict extends Prospect {
  gpus: GpuVerdict[];
  /** With the GPUs that the pod would get. */
  fit?: Fit & { uuids: string[] };
}

const uuidOf = ({ load }: GpuVerdict): string => load.gpu.uuid;

function suitable(judge: Judge, verdicts: GpuVerdict[]): GpuVerdict[] {
  return verdicts.filter(({ obstacle }) => !obstacle).sort(judge.compare);
}

export function judgeNode(judge: Judge, node: string, loads: readonly GpuLoad[]): NodeVerdict {
  const gpus = loads.map((load) => judge.verdictOn(load));
  const chosen = suitable(judge, gpus).slice(0, judge.request.gpus);
  return { node, gpus, fit: chosen.length < judge.request.gpus ? undefined : fitOn(chosen) };
}

function fitOn(chosen: readonly GpuVerdict[]): NodeVerdict['fit'] {
  // A job on several GPUs runs at the pace of the most contended.
  const risk = chosen.reduce((most, verdict) => Math.max(most, verdict.risk), 0);
  const fullness = chosen.reduce((sum, verdict) => sum + verdict.fullness, 0) / chosen.length;
  const takes = chosen.reduce((sum, verdict) => sum + Math.min(1, verdict.fullness) - takenOf(verdict.load), 0);
  return { risk, fullness, takes, uuids: chosen.map(uuidOf) };
}

/**
 * The verdict at bind. Only certain tenants can refuse the pod. Of the GPUs that they allow, it takes those that were
 * kept for it, then those that leave the room kept for others.
 */
export function judgeBind(judge: Judge, node: string, loads: readonly GpuLoad[], kept: string[]): NodeVerdict {
  const verdict = judgeNode(judge, node, loads.map(withoutExpected));
  if (!verdict.fit) return verdict;
  const allowed = suitable(judge, verdict.gpus).map(uuidOf);
  const considerate = suitable(judge, judgeNode(judge, node, loads).gpus).map(uuidOf);
  const preferred = new Set([...kept, ...considerate, ...allowed].filter((uuid) => allowed.includes(uuid)));
  return { ...verdict, fit: { ...verdict.fit, uuids: [...preferred].slice(0, judge.request.gpus) } };
}

/** Names settle ties, since kube-scheduler lists nodes in no fixed order. */
export function bestOf<Verdict extends Prospect>(judge: Judge, verdicts: readonly Verdict[]): Verdict | undefined {
  let best: Verdict | undefined;
  for (const verdict of verdicts) {
    if (!verdict.fit) continue;
    const order = best?.fit ? judge.compare(verdict.fit, best.fit) || (verdict.node < best.node ? -1 : 1) : -1;
    if (order < 0) best = verdict;
  }
  return best;
}

/** The best node gets a point more. kube-scheduler breaks ties at random, and room is kept on that node only. */
export function scoreOf(judge: Judge, verdict: Prospect, best: Prospect | undefined): number {
  return verdict.fit ? judge.score(verdict.fit) + (verdict === best ? 1 : 0) : 0;
}
