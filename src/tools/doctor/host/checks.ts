import { problemOf } from '../../../model/driver-state.js';
import type { Gpu } from '../../../model/inventory.js';
import { explainLimitation, type Limitation } from '../../../model/limitations.js';
import { LIBRARY_FILE } from '../../../model/names.js';
import { formatSize } from '../../../model/size.js';
import { countOf, someOf } from '../../../model/words.js';
import { BUILD_FIX } from '../../../system/native/paths.js';
import { fail, need, ok, unknown, warn, type DoctorCheck, type CheckResult } from '../finding.js';
import { hexOf } from './cuda.js';
import type { HostFacts } from './gather.js';

/** The description leaves out the UUID, which would identify the card. */
export function describeGpu({ index, model, memoryBytes, mig }: Gpu): string {
  return `GPU ${index}${mig ? `:${mig.index}` : ''} (${model}, ${formatSize(memoryBytes)})`;
}

/** Our own errors are a cause, a semicolon and the fix. */
function failWith(problem: string, otherwise: string): CheckResult {
  const [, cause = problem, fix = otherwise] = /^(.*); (.*)$/s.exec(problem) ?? [];
  return fail(cause, fix);
}

export function checkDriver({ nvml, cuda, kernelDriver }: HostFacts): CheckResult {
  if (nvml.problem !== undefined) return failWith(nvml.problem, 'see that nvidia-smi works here');
  if (cuda.problem !== undefined) {
    return fail(
      `NVML works, but CUDA does not: ${cuda.problem}`,
      'in a container, put "compute" in NVIDIA_DRIVER_CAPABILITIES; on a host, look at CUDA_VISIBLE_DEVICES and run "modprobe nvidia-uvm"',
    );
  }
  const driver = `version ${nvml.driverVersion ?? 'unknown'} for CUDA ${nvml.cudaDriverVersion ?? 'unknown'}, from ${cuda.file ?? 'an unknown file'}`;
  if (kernelDriver !== undefined) return ok(`${driver}, on ${kernelDriver}`);
  return warn(
    `${driver}, answers with no NVIDIA kernel module in sight: unless a sandbox hides it, this is NOT REAL HARDWARE`,
    "if you expected a real GPU, take that file's directory out of LD_LIBRARY_PATH",
  );
}

export function judgeLimitation(limitation: Limitation, judge: typeof fail): CheckResult {
  const { cause, fix } = explainLimitation(limitation);
  return judge(`GPU ${limitation.index}: ${cause}`, fix);
}

function checkGpus({ nvml }: HostFacts): CheckResult[] {
  if (nvml.problem !== undefined) return [];
  const fix = 'look for an Xid in dmesg; reset the GPU or reboot';
  const { failures, limitations = [] } = nvml;
  const unsupported = limitations.filter(({ reason }) => reason === 'NoMemoryFigure').map(({ index }) => index);
  const remarks = [
    ...failures
      .filter(({ index }) => !unsupported.includes(index))
      .map(({ index, problem }) => fail(`GPU ${index} does not answer: ${problem}`, fix)),
    ...limitations.map((each) => judgeLimitation(each, each.reason === 'ExclusiveProcess' ? warn : fail)),
  ];
  if (nvml.gpus.length > 0) return [ok(someOf(nvml.gpus.map(describeGpu))), ...remarks];
  if (remarks.length > 0) return remarks;
  return [
    fail('the driver shows no GPU', 'in a container, set NVIDIA_VISIBLE_DEVICES; in MIG mode, create an instance'),
  ];
}

export function judgeManagedMemory({ cuda }: HostFacts, gpus: readonly Gpu[]): CheckResult[] {
  const where = (answer: boolean | undefined): string =>
    someOf(gpus.filter(({ uuid }) => cuda.canSwap[hexOf(uuid)] === answer).map(describeGpu));
  const [able, unable, unseen] = [where(true), where(false), where(undefined)];
  const fix =
    'use Linux outside WSL and a GPU from Pascal on; pass a whole GPU to a VM, or enable unified memory on its vGPU';
  return [
    ...(able ? [ok(`CUDA can swap the memory of ${able}`)] : []),
    ...(unable ? [fail(`${unable} cannot swap, so tenants must fit in it together`, fix)] : []),
    ...(unseen
      ? [unknown(`not checked: CUDA does not show ${unseen}`, 'run this with its UUID in CUDA_VISIBLE_DEVICES')]
      : []),
  ];
}

/** Each further tenant of a GPU's full size needs that much RAM. */
function checkRam({ ram, nvml }: HostFacts): CheckResult[] {
  if (nvml.gpus.length === 0) return [];
  const { total, available, isLimited } = need(ram);
  const gpuMemory = nvml.gpus.reduce((sum, { memoryBytes }) => sum + memoryBytes, 0);
  const state = `${formatSize(available)} of ${formatSize(total)} is free to swap ${formatSize(gpuMemory)} of GPU memory into`;
  if (available >= gpuMemory) return [ok(state)];
  const fix = `${isLimited ? "raise this cgroup's memory limit" : 'add RAM'}, or keep what tenants declare below ${formatSize(gpuMemory + available)} in all; swap on disk does not count`;
  return [warn(`only ${state}`, fix)];
}

export function checkLibrary({ hasLibrary }: HostFacts): CheckResult {
  return hasLibrary ? ok(`${LIBRARY_FILE} is built`) : fail(`${LIBRARY_FILE} is missing`, BUILD_FIX);
}

function checkDaemon({ daemon, nvml }: HostFacts): CheckResult {
  const status = need(daemon);
  if ('problem' in status) return failWith(status.problem, 'look at its log');
  if (status.driver && status.driver.state !== 'waiting') {
    return warn(`its GPUs are ${problemOf(status.driver)}`, 'finish the maintenance; the GPUs come back by themselves');
  }
  const unseen = nvml.gpus.filter(({ uuid }) => !status.gpus.some((gpu) => gpu.uuid === uuid));
  if (unseen.length > 0) {
    return warn(
      `it does not see, and so does not schedule, ${someOf(unseen.map(describeGpu))}`,
      'restart it with access to every GPU that is shared',
    );
  }
  if (status.settings.antiThrash === 'off') {
    return warn('anti-thrashing is off, so tenants that do not fit run together', 'gpubaton ctl --anti-thrash auto');
  }
  return ok(`it answers, and schedules ${countOf(status.gpus.length, 'GPU')}`);
}

export const HOST_CHECKS: Record<string, DoctorCheck<HostFacts>> = {
  driver: checkDriver,
  gpus: checkGpus,
  'managed-memory': (facts) => judgeManagedMemory(facts, facts.nvml.gpus),
  ram: checkRam,
  library: checkLibrary,
  daemon: checkDaemon,
};
