import type { ClusterNode } from '../../files/placement-settings.js';
import type { Assignment } from '../../model/assignment.js';
import type { Gpu } from '../../model/inventory.js';
import { MiB } from '../../model/size.js';
import type { TurnRecord } from '../../node-daemon/control/api.js';
import { runTogether, startWorkload, type WorkloadOptions, type WorkloadResult } from '../workload/workload.js';
import { injectedEnv } from './container-env.js';
import { SPEED, startMachine } from './machine.js';
import type { Pod } from './pod.js';

export interface PlacedPod {
  pod: Pod;
  node: ClusterNode;
  assignment: Assignment;
}

export interface PodRun extends PlacedPod {
  result: WorkloadResult;
  turns: TurnRecord[];
}

const KERNEL_MS = 2000;
const RUN_MS = 60_000;
/** The least that the sample workload can allocate or sweep. */
export const BLOCK_BYTES = 2 * MiB;

export function fitsWorkload({ assignment }: PlacedPod): boolean {
  return (assignment.share.memory ?? Infinity) >= BLOCK_BYTES;
}

export function gpusOf({ node, assignment }: PlacedPod): Gpu[] {
  return node.gpus.filter(({ uuid }) => assignment.uuids.includes(uuid));
}

/** Behaves as the pod declared, for about a simulated minute if nothing is in its way. */
function workloadOf(placed: PlacedPod): WorkloadOptions {
  const { share, uuids } = placed.assignment;
  const memory = share.memory ?? Math.min(...gpusOf(placed).map((gpu) => gpu.memoryBytes));
  const stepMs = Math.min(KERNEL_MS / share.activity, RUN_MS);
  return {
    memory,
    workingSet: share.workingSet === undefined ? undefined : Math.max(share.workingSet, BLOCK_BYTES),
    devices: uuids.length,
    steps: Math.round(RUN_MS / stepMs),
    kernelMs: KERNEL_MS,
    pauseMs: Math.round(stepMs - KERNEL_MS),
    timeScale: SPEED,
  };
}

/** Runs the sample workload in place of each pod's image, under the library and this node's daemon. */
export async function runOnNode(
  node: ClusterNode,
  pods: readonly PlacedPod[],
  directory: string,
  signal: AbortSignal,
): Promise<PodRun[]> {
  // A cluster file names no reserved memory, so these GPUs have all the room that the pods were placed by.
  const specs = node.gpus.map(({ model, memoryBytes, uuid }) => ({ model, memory: memoryBytes, reserved: 0, uuid }));
  const machine = await startMachine(directory, specs, signal);
  try {
    const started = pods.map((placed) => {
      const env = { ...machine.gpus.env, ...injectedEnv(placed.pod, machine.socketDir) };
      return { placed, workload: startWorkload(workloadOf(placed), env, signal) };
    });
    await runTogether(started.map(({ workload }) => workload));
    const { history } = await machine.control.status();
    return await Promise.all(
      started.map(async ({ placed, workload }) => ({
        ...placed,
        result: await workload.result,
        turns: history.filter(({ pid }) => pid === workload.child.pid),
      })),
    );
  } finally {
    await machine.stop();
  }
}
