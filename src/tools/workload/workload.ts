import { join } from 'node:path';
import { z } from 'zod';
import { UserError } from '../../model/user-error.js';
import { SIMGPU_DIR } from '../../system/native/paths.js';
import { describeEnd, option, spawnWorkload, type WorkloadProcess } from './process.js';

export const WORKLOAD_PATH = join(SIMGPU_DIR, 'workload');

const FLAGS = [
  ['memory', '--memory'],
  ['workingSet', '--working-set'],
  ['piece', '--piece'],
  ['steps', '--steps'],
  ['kernelMs', '--kernel-ms'],
  ['pauseMs', '--pause-ms'],
  ['devices', '--devices'],
  ['rank', '--rank'],
  ['ranks', '--ranks'],
  ['extraKernels', '--extra-kernels'],
  ['timeScale', '--time-scale'],
] as const;

/** Sizes are in bytes. `timeScale` should be the machine's `speed`, which makes pauses and results simulated time. */
export type WorkloadOptions = Partial<Record<(typeof FLAGS)[number][0], number | undefined>> & {
  /** Allocates with `cuMemCreate`: all in one, or in parts of the size `piece`. */
  mapped?: boolean;
  /** Drives each device from a thread of its own. */
  threads?: boolean;
  /** Ends each step with a kernel that waits for all ranks, which share this new file. */
  collective?: string;
};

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

/** Starts the sample workload, which allocates and then waits for `begin`. `env` is added to this process's own. */
export function startWorkload(options: WorkloadOptions, env: NodeJS.ProcessEnv, signal?: AbortSignal): StartedWorkload {
  const args = FLAGS.flatMap(([key, flag]) => option(flag, options[key]));
  if (options.mapped) args.push('--mapped');
  if (options.threads) args.push('--threads');
  if (options.collective) args.push('--collective', options.collective);
  const { child, ready, begin, ended } = spawnWorkload(WORKLOAD_PATH, args, {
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

/** No workload begins until all have tried to allocate, so they overlap however slowly they start. */
export async function runTogether(workloads: readonly StartedWorkload[]): Promise<WorkloadResult[]> {
  await Promise.all(workloads.map((workload) => workload.ready));
  for (const workload of workloads) workload.begin();
  return Promise.all(workloads.map((workload) => workload.result));
}
