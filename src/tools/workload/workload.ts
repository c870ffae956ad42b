import { join } from 'node:path';
import { z } from 'zod';
import { UserError } from '../../model/user-error.js';
import { SIMGPU_DIR } from '../../system/native/paths.js';
import { describeEnd, spawnWorkload, type WorkloadProcess } from './process.js';

export const WORKLOAD_PATH = join(SIMGPU_DIR, 'workload');

/** Sizes are in bytes. `timeScale` should be the machine's `speed`, which makes pauses and results simulated time. */
export interface WorkloadOptions {
  memory?: number | undefined;
  workingSet?: number | undefined;
  steps?: number | undefined;
  kernelMs?: number | undefined;
  pauseMs?: number | undefined;
  devices?: number | undefined;
  timeScale?: number | undefined;
}

const resultSchema = z.object({
  outcome: z.enum(['ok', 'out-of-memory', 'corrupt', 'error']),
  seconds: z.number(),
  totalMemory: z.number(),
});

export type WorkloadResult = z.infer<typeof resultSchema> & { stderr: string };

export interface StartedWorkload extends Omit<WorkloadProcess, 'ended'> {
  /** Rejects if it ends without a result, as when it is killed. */
  result: Promise<WorkloadResult>;
}

function workloadArguments(options: WorkloadOptions): string[] {
  const flags = {
    '--memory': options.memory,
    '--working-set': options.workingSet,
    '--steps': options.steps,
    '--kernel-ms': options.kernelMs,
    '--pause-ms': options.pauseMs,
    '--devices': options.devices,
    '--time-scale': options.timeScale,
  };
  return Object.entries(flags).flatMap(([flag, value]) => (value === undefined ? [] : [flag, String(value)]));
}

/** Starts the sample workload, which allocates and then waits for `begin`. `env` is added to this process's own. */
export function startWorkload(options: WorkloadOptions, env: NodeJS.ProcessEnv, signal?: AbortSignal): StartedWorkload {
  const { child, ready, begin, ended } = spawnWorkload(WORKLOAD_PATH, workloadArguments(options), {
    // A choice among this machine's real GPUs means nothing on the simulated ones.
    env: { ...process.env, NVIDIA_VISIBLE_DEVICES: undefined, CUDA_VISIBLE_DEVICES: undefined, ...env },
    signal,
  });
  const result = ended.then(({ stdout, messages, error }): WorkloadResult => {
    if (error) throw error;
    const parsed = stdout ? resultSchema.parse(JSON.parse(stdout)) : undefined;
    if (parsed && child.exitCode === (parsed.outcome === 'ok' ? 0 : 1)) return { ...parsed, stderr: messages };
    throw new UserError(`the workload ${describeEnd(child)}: ${messages}`);
  });
  // It may fail while its caller still waits for others to be ready.
  result.catch(() => undefined);
  return { child, ready, begin, result };
}

export function runWorkload(options: WorkloadOptions, env: NodeJS.ProcessEnv): Promise<WorkloadResult> {
  const workload = startWorkload(options, env);
  workload.begin();
  return workload.result;
}

/** None begins until all have tried to allocate, so they overlap however slowly they start. */
export async function runTogether(workloads: readonly StartedWorkload[]): Promise<WorkloadResult[]> {
  await Promise.all(workloads.map((workload) => workload.ready));
  for (const workload of workloads) workload.begin();
  return Promise.all(workloads.map((workload) => workload.result));
}
