import { execFile } from 'node:child_process';
import { mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { z } from 'zod';
import { UserError } from '../../model/user-error.js';
import { SIMGPU_DIR } from '../../system/native/paths.js';
import { option } from './process.js';

const TOOL_PATH = join(SIMGPU_DIR, 'simgpu');

interface SimulatedDeviceSpec {
  /** The total that NVML reports. */
  memory: number;
  /** The part of `memory` that the driver keeps. By default as on a T4, and nothing on a MIG instance. */
  reserved?: number;
  uuid?: string | undefined;
  managedMemory?: boolean;
  /** False makes NVML's memory calls answer NOT_SUPPORTED, as on a GB10. */
  memoryFigure?: boolean;
}

type MigLayout = readonly (SimulatedDeviceSpec & { profile: string })[];
type ComputeMode = 'default' | 'exclusive-process' | 'prohibited';

export interface SimulatedGpuSpec extends SimulatedDeviceSpec {
  model: string;
  /** The N of /dev/nvidiaN. By default the GPU's index. */
  minor?: number;
  computeMode?: ComputeMode;
  /** Puts the GPU in MIG mode, with these instances. */
  mig?: MigLayout;
}

const statsSchema = z.object({
  speed: z.number(),
  seconds: z.number(),
  gpus: z.array(
    z.object({
      uuid: z.string(),
      model: z.string(),
      /** The UUID of a MIG instance's GPU. */
      parent: z.string().optional(),
      minor: z.number(),
      memory: z.number(),
      reservedBytes: z.number(),
      failed: z.boolean(),
      contexts: z.number(),
      unswappableBytes: z.number(),
      residentBytes: z.number(),
      faultedBytes: z.number(),
      prefetchedBytes: z.number(),
      evictedBytes: z.number(),
      copiedToGpuBytes: z.number(),
      copiedToHostBytes: z.number(),
      kernels: z.number(),
      preemptions: z.number(),
      busySeconds: z.number(),
      pagingSeconds: z.number(),
      spinningSeconds: z.number(),
    }),
  ),
});

/** All seconds are simulated. */
export type SimulatedStats = z.infer<typeof statsSchema>;

export interface SimulatedGpus {
  /** Gives a process these GPUs. */
  env: { LD_LIBRARY_PATH: string; SIMGPU_STATE: string };
  /** The GPUs' UUIDs, and then those of the MIG instances that the machine was made with. */
  uuids: string[];
  stats(): Promise<SimulatedStats>;
  fail(index: number): Promise<void>;
  recover(index: number): Promise<void>;
  /** Rejects while any process has NVML or CUDA open. */
  unload(): Promise<void>;
  load(): Promise<void>;
  /** Recovers the GPU. Rejects while a process that sees it has NVML or CUDA open. */
  reset(index: number): Promise<void>;
  /** Replaces the GPU's MIG instances, or leaves MIG mode. Rejects as `reset` does. */
  setMig(index: number, layout: MigLayout | 'off'): Promise<void>;
  setComputeMode(index: number, mode: ComputeMode): Promise<void>;
  /** These NVML calls, and no others, answer NOT_SUPPORTED from now on. */
  setUnsupported(calls: string[]): Promise<void>;
}

function runTool(env: SimulatedGpus['env'], args: string[]): Promise<string> {
  return new Promise((succeed, fail) => {
    execFile(TOOL_PATH, args, { env: { ...process.env, ...env } }, (error, stdout, stderr) => {
      if (!error) succeed(stdout);
      else if (error.code === 'ENOENT') fail(new UserError(`${TOOL_PATH} is missing. Run "npm run build".`));
      else fail(new UserError(stderr.trim() || error.message));
    });
  });
}

function deviceArguments(device: SimulatedDeviceSpec): string[] {
  return [
    ...option('--memory', device.memory),
    ...option('--reserved', device.reserved),
    ...option('--uuid', device.uuid),
    ...(device.managedMemory === false ? ['--no-managed-memory'] : []),
    ...(device.memoryFigure === false ? ['--no-memory-figure'] : []),
  ];
}

const migArguments = (layout: MigLayout): string[] =>
  layout.flatMap((instance) => ['--mig', instance.profile, ...deviceArguments(instance)]);

function gpuArguments(gpu: SimulatedGpuSpec): string[] {
  return [
    ...option('--gpu', gpu.model),
    ...deviceArguments(gpu),
    ...option('--minor', gpu.minor),
    ...option('--compute-mode', gpu.computeMode),
    ...(gpu.mig ? ['--mig-mode', ...migArguments(gpu.mig)] : []),
  ];
}

/** Makes one machine, whose clock runs `speed` times faster than real time. Its state is a file in `directory`. */
export async function createSimulatedGpus(options: {
  directory: string;
  gpus: readonly SimulatedGpuSpec[];
  speed?: number;
  /** How fast pages fault in. By default as calibrated. */
  rates?: 'calibrated' | 'slow';
  /** Processes see the GPUs whose device nodes they may open, and NVIDIA_VISIBLE_DEVICES is ignored. */
  deviceNodes?: boolean;
}): Promise<SimulatedGpus> {
  const { directory, gpus, speed = 1, rates, deviceNodes = false } = options;
  const env = { LD_LIBRARY_PATH: SIMGPU_DIR, SIMGPU_STATE: resolve(directory, 'simgpu.state') };
  const command = async (...args: string[]): Promise<void> => {
    await runTool(env, args);
  };
  const stats = async (): Promise<SimulatedStats> => statsSchema.parse(JSON.parse(await runTool(env, ['stats'])));

  await mkdir(directory, { recursive: true });
  const machineArguments = [
    ...option('--speed', speed),
    ...option('--rates', rates),
    ...(deviceNodes ? ['--device-nodes'] : []),
  ];
  await command('create', ...machineArguments, ...gpus.flatMap(gpuArguments));
  return {
    env,
    uuids: (await stats()).gpus.map((gpu) => gpu.uuid),
    stats,
    fail: (index) => command('fail', String(index)),
    recover: (index) => command('recover', String(index)),
    unload: () => command('unload'),
    load: () => command('load'),
    reset: (index) => command('reset', String(index)),
    setMig: (index, layout) => command('mig', String(index), ...(layout === 'off' ? [layout] : migArguments(layout))),
    setComputeMode: (index, mode) => command('compute-mode', String(index), mode),
    setUnsupported: (calls) => command('unsupported', ...calls),
  };
}
