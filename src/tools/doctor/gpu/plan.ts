import { usableBytes, type Gpu } from '../../../model/inventory.js';
import { formatSize, GiB, MiB } from '../../../model/size.js';
import { BUILD_FIX } from '../../../system/native/paths.js';
import { fail, ifRead, need, ok, unknown, type DoctorCheck, type CheckResult } from '../finding.js';
import { checkDriver, checkLibrary, describeGpu, judgeLimitation, judgeManagedMemory } from '../host/checks.js';
import type { HostFacts } from '../host/gather.js';

/**
 * A step outlasts the quantum, so each ends a turn, and the test's length is bounded however slow paging is. The pause
 * after a step outlasts the quantum too, on the host's clock, so that this holds however fast the GPU is.
 */
export const TRIAL = { processes: 2, steps: 5, kernelMs: 300, pauseMs: 300, quantumMs: 100 } as const;

/** One process fits beside both contexts, and two do not. */
const SHARE_OF_GPU = 0.6;
/** This bounds the share only where the driver reserves much of the GPU. */
const MAX_SHARE_OF_USABLE = 0.75;
const BLOCK = 2 * MiB;
const RAM_FOR_PROCESSES = GiB;
/** An idle GPU reports the driver's own reserve as used. */
const idleBytes = ({ memoryBytes, reservedBytes = 0 }: Gpu): number =>
  Math.max(GiB, memoryBytes * 0.03, reservedBytes + 256 * MiB);
const IDLE_PERCENT = 10;

export function bytesEach(gpu: Gpu): number {
  const bytes = Math.min(gpu.memoryBytes * SHARE_OF_GPU, usableBytes(gpu) * MAX_SHARE_OF_USABLE);
  return Math.floor(bytes / BLOCK) * BLOCK;
}

export const bytesToTime = (gpu: Gpu): number => Math.min(bytesEach(gpu), 4 * GiB);

export interface GpuUse {
  usedBytes: number;
  /** NVML reports no utilization for a MIG instance. */
  busyPercent: number | undefined;
}

export interface Preflight extends HostFacts {
  gpu: Gpu;
  use: GpuUse;
  hasWorkload: boolean;
}

/** The driver may keep a page in RAM after moving it to the GPU, so all that is allocated is counted. */
function checkRam({ gpu, ram }: Preflight): CheckResult {
  const { available, isLimited } = need(ram);
  const needed = TRIAL.processes * bytesEach(gpu) + RAM_FOR_PROCESSES;
  const state = `the test needs ${formatSize(needed)} of RAM, and ${formatSize(available)} is free`;
  if (available >= needed) return ok(state);
  const fix = `${isLimited ? "raise this container's or cgroup's memory limit" : 'free or add RAM'}, or choose a smaller GPU with --device`;
  return unknown(`refused: ${state}`, fix);
}

function checkIdle({ gpu, use, daemon }: Preflight): CheckResult {
  const status = ifRead(daemon);
  const tenants = status && 'gpus' in status ? status.gpus.find(({ uuid }) => uuid === gpu.uuid)?.tenants.length : 0;
  const signs = [
    ...(use.usedBytes > idleBytes(gpu)
      ? [`${formatSize(use.usedBytes - (gpu.reservedBytes ?? 0))} of its memory is in use`]
      : []),
    ...((use.busyPercent ?? 0) > IDLE_PERCENT ? [`it is ${use.busyPercent ?? 0}% busy`] : []),
    ...(tenants ? ["this machine's daemon has tenants on it"] : []),
  ];
  if (signs.length === 0) return ok(`${describeGpu(gpu)} is idle`);
  const fix = 'the test would push other work out of its memory; stop that work, or choose another GPU with --device';
  return unknown(`refused: ${describeGpu(gpu)} is not idle: ${signs.join(', and ')}`, fix);
}

/** The test runs only if each of these passes or warns. */
export const PREFLIGHT_CHECKS: Record<string, DoctorCheck<Preflight>> = {
  driver: checkDriver,
  'managed-memory': (facts) => judgeManagedMemory(facts, [facts.gpu]),
  // The test needs two contexts at once.
  'compute-mode': ({ nvml, gpu }) =>
    (nvml.limitations ?? []).filter(({ index }) => index === gpu.index).map((each) => judgeLimitation(each, fail)),
  library: checkLibrary,
  workload: ({ hasWorkload }) => (hasWorkload ? [] : fail('the test program is missing', BUILD_FIX)),
  ram: checkRam,
  idle: checkIdle,
};
