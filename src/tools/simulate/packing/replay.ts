import type { Policy } from '../../../model/policy.js';
import { partOf, type Progress } from '../progress.js';
import { pick, seededRandom, shuffled, type Random } from '../random.js';
import { mean, sum } from '../statistics.js';
import { WHOLE_GPU, type RequestTrace, type TraceNode, type TracePod } from '../traces/requests.js';
import { bestFitPlacer, extenderPlacer, type Placer } from './placers.js';

/** Pods arrive until they have asked for this percentage of the GPUs. */
const MAX_DEMAND = 130;

export interface PackingOptions {
  policy: Policy;
  seed: number;
  runs: number;
  /** Whether kube-scheduler also asks the extender to score pods that want no GPU. */
  scoreOtherPods?: boolean;
}

export interface PackingResult {
  placement: 'gpubaton' | 'best fit';
  /** The percentage of GPU capacity allocated at the end, as the mean of the runs. */
  allocated: number;
  allocatedByRun: number[];
  /** The percentage asked for when a pod that wants all GPUs of a node with the most was first refused; null if none was. */
  wholeNodeRefusedAtByRun: (number | null)[];
  /** The mean percentage allocated, for each whole percentage asked for. */
  curve: { demand: number; allocated: number }[];
}

export interface PackingReport {
  nodes: number;
  gpus: number;
  pods: number;
  runs: number;
  results: PackingResult[];
}

const demandOf = ({ gpus, milliGpu }: TracePod): number => gpus * milliGpu;

/** The pods shuffled, then redrawn at random, and cut off before they ask for more than `most` thousandths. */
export function arrivalsOf(pods: readonly TracePod[], most: number, random: Random): TracePod[] {
  const first = shuffled(pods, random);
  const arrivals: TracePod[] = [];
  for (let demand = 0; ;) {
    const pod = first[arrivals.length] ?? pick(pods, random);
    demand += demandOf(pod);
    if (demand > most) return arrivals;
    arrivals.push(pod);
  }
}

interface Run {
  /** The percentage allocated, by the percentage asked for. */
  curve: number[];
  wholeNodeRefusedAt: number | null;
}

function fill(arrivals: readonly TracePod[], nodes: readonly TraceNode[], place: Placer, progress?: Progress): Run {
  const capacity = sum(nodes.map(({ gpus }) => gpus)) * WHOLE_GPU;
  const wholeNode = nodes.reduce((most, { gpus }) => Math.max(most, gpus), 0) * WHOLE_GPU;
  const curve: number[] = [];
  let wholeNodeRefusedAt: number | null = null;
  let [demand, allocated] = [0, 0];
  arrivals.forEach((pod, index) => {
    demand += demandOf(pod);
    while (curve.length * capacity < 100 * demand) curve.push((100 * allocated) / capacity);
    if (place(pod)) allocated += demandOf(pod);
    else if (demandOf(pod) === wholeNode) wholeNodeRefusedAt ??= (100 * demand) / capacity;
    progress?.((index + 1) / arrivals.length);
  });
  while (curve.length <= MAX_DEMAND) curve.push((100 * allocated) / capacity);
  return { curve, wholeNodeRefusedAt };
}

function summarize(placement: PackingResult['placement'], runs: readonly Run[]): PackingResult {
  const at = (demand: number): number[] => runs.map(({ curve }) => curve[demand] ?? 0);
  const curve = Array.from({ length: MAX_DEMAND + 1 }, (_, demand) => ({ demand, allocated: mean(at(demand)) }));
  const wholeNodeRefusedAtByRun = runs.map((run) => run.wholeNodeRefusedAt);
  return { placement, allocated: mean(at(MAX_DEMAND)), allocatedByRun: at(MAX_DEMAND), wholeNodeRefusedAtByRun, curve };
}

/** The least demand at which any run refused a pod that wants a whole node, if one did. */
export function earliestRefusal({ wholeNodeRefusedAtByRun }: PackingResult): number | undefined {
  const demands = wholeNodeRefusedAtByRun.filter((demand) => demand !== null);
  return demands.length > 0 ? Math.min(...demands) : undefined;
}

/** Fills the cluster with the same arrivals by the extender and by best fit. No pod leaves, and none is tried twice. */
export function replayPacking(
  { nodes, pods }: RequestTrace,
  options: PackingOptions,
  progress: Progress,
): PackingReport {
  const { policy, seed, runs, scoreOtherPods } = options;
  const gpus = sum(nodes.map((node) => node.gpus));
  const capacity = gpus * WHOLE_GPU;
  const [ours, bestFit]: [Run[], Run[]] = [[], []];
  for (let run = 0; run < runs; run++) {
    const random = (purpose: string): Random => seededRandom(purpose, seed + run);
    const arrivals = arrivalsOf(pods, (capacity * MAX_DEMAND) / 100, random('arrivals'));
    bestFit.push(fill(arrivals, nodes, bestFitPlacer(nodes, random('best fit'))));
    const place = extenderPlacer(nodes, policy, random('ties'), scoreOtherPods);
    ours.push(fill(arrivals, nodes, place, partOf(progress, run, runs)));
  }
  const results = [summarize('gpubaton', ours), summarize('best fit', bestFit)];
  return { nodes: nodes.length, gpus, pods: pods.length, runs, results };
}
