import { matchesModel } from '../../../placement/scoring/gpu-model.js';
import { CONTEXT_MEMORY } from '../../../model/inventory.js';
import type { Policy } from '../../../model/policy.js';
import type { GpuRequest } from '../../../model/request.js';
import { MiB } from '../../../model/size.js';
import { gpusOf, ReplayCluster } from '../cluster.js';
import { shuffled, type Random } from '../random.js';
import { WHOLE_GPU, type TraceNode, type TracePod } from '../traces/requests.js';

/** Places a pod for good, and says whether it could. */
export type Placer = (pod: TracePod) => boolean;

/** Requests are fractions of whichever GPU, so all get one size, of which a thousandth holds a context. */
const MILLI_GPU_BYTES = CONTEXT_MEMORY + MiB;

/** A pod's slice is of both time and memory, and includes its context, so that exactly the same sets of pods fit as for best fit. */
function requestOf({ gpus, milliGpu, models }: TracePod): GpuRequest | undefined {
  if (gpus === 0) return undefined;
  const memory = milliGpu === WHOLE_GPU ? undefined : milliGpu * MILLI_GPU_BYTES - CONTEXT_MEMORY;
  return { gpus, memory, models, activity: milliGpu / WHOLE_GPU };
}

export function extenderPlacer(
  nodes: readonly TraceNode[],
  policy: Policy,
  random: Random,
  scoreOtherPods = false,
): Placer {
  const cluster = new ReplayCluster(
    nodes.map(({ name, milliCpu, memory, gpus, model }) => ({
      name,
      allocatable: { cpu: milliCpu / 1000, memory },
      gpus: gpusOf(name, gpus, model, WHOLE_GPU * MILLI_GPU_BYTES),
    })),
    { ...policy, maxOversubscription: 1 },
    random,
    scoreOtherPods,
  );
  let count = 0;
  return (pod) => {
    const host = { cpu: pod.milliCpu / 1000, memory: pod.memory };
    return cluster.schedule({ name: `pod-${count++}`, host, request: requestOf(pod) }) !== undefined;
  };
}

interface NodeCapacity extends TraceNode {
  /** Thousandths on each GPU, least first. */
  free: number[];
  allFree: number;
}

function fits(room: NodeCapacity, pod: TracePod): boolean {
  if (room.milliCpu < pod.milliCpu || room.memory < pod.memory) return false;
  if (pod.gpus === 0) return true;
  if ((room.free[room.gpus - pod.gpus] ?? 0) < pod.milliGpu) return false;
  return pod.models.length === 0 || pod.models.some((model) => matchesModel(model, room.model));
}

function occupy(room: NodeCapacity, pod: TracePod): void {
  const first = room.free.findIndex((free) => free >= pod.milliGpu);
  room.free = room.free
    .map((free, index) => (index >= first && index < first + pod.gpus ? free - pod.milliGpu : free))
    .sort((a, b) => a - b);
  room.allFree -= pod.gpus * pod.milliGpu;
  room.milliCpu -= pod.milliCpu;
  room.memory -= pod.memory;
}

/**
 * The baseline of the FGD paper: the node with the least CPU and GPU left, weighted equally against the largest node
 * and scored in whole percent, and there the fullest GPUs that fit. Ties go by an order drawn once.
 */
export function bestFitPlacer(nodes: readonly TraceNode[], random: Random): Placer {
  const mostCpu = nodes.reduce((most, { milliCpu }) => Math.max(most, milliCpu), 0);
  const mostGpu = nodes.reduce((most, { gpus }) => Math.max(most, gpus * WHOLE_GPU), 0);
  const rooms = shuffled(nodes, random).map((node): NodeCapacity => {
    return { ...node, free: Array<number>(node.gpus).fill(WHOLE_GPU), allFree: node.gpus * WHOLE_GPU };
  });
  return (pod) => {
    let best: NodeCapacity | undefined;
    let most = -1;
    for (const room of rooms) {
      if (!fits(room, pod)) continue;
      const left = (room.milliCpu - pod.milliCpu) / mostCpu + (room.allFree - pod.gpus * pod.milliGpu) / mostGpu;
      const score = Math.floor(100 - 50 * left);
      if (score > most) [best, most] = [room, score];
    }
    if (best) occupy(best, pod);
    return best !== undefined;
  };
}
