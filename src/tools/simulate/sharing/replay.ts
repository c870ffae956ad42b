import type { Policy } from '../../../model/policy.js';
import { formatSize } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import type { LockSettings } from '../../../lock/settings.js';
import { partOf, type Progress } from '../progress.js';
import { seededRandom } from '../random.js';
import { mean, quantile, sum } from '../statistics.js';
import type { UsageTrace } from '../traces/usage.js';
import { gpusToPartition, placeByExtender, placeByMemory, type Layout } from './placements.js';
import { servicesOf, type Burst, type TracedPod } from './services.js';
import { runOnGpu } from './virtual-gpu.js';

/** The default sizes of the cluster, as shares of what partitioning needs. */
const SWEEP = [5 / 16, 3 / 8, 7 / 16, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1];

export interface SharingOptions {
  policy: Policy;
  lock: LockSettings;
  gpuMemory: number;
  seed: number;
  /** The sizes of cluster to try. */
  gpus?: readonly number[];
}

/** Times are seconds, over the bursts of the pods that were placed. */
export interface SharingResult {
  placement: 'gpubaton' | 'memory alone';
  gpus: number;
  refusedPods: number;
  meanBurst: number;
  /** The mean burst time as a multiple of that of the same bursts, each pod on a GPU of its own. */
  slowdown: number;
  /** What sharing adds to a burst: queueing, paging and a shared engine. */
  meanWait: number;
  p95Wait: number;
  pagingPerBurst: number;
}

export interface SharingReport {
  pods: number;
  podsLeftOut: number;
  bursts: number;
  hours: number;
  gpuMemoryBytes: number;
  gpusToPartition: number;
  unsharedMeanBurst: number;
  results: SharingResult[];
}

type Measures = Omit<SharingResult, 'placement' | 'gpus' | 'refusedPods'>;

function measure(
  layout: Layout,
  unshared: ReadonlyMap<Burst, number>,
  options: SharingOptions,
  progress: Progress,
): Measures {
  const [times, waits]: [number[], number[]] = [[], []];
  let paging = 0;
  layout.forEach((services, index) => {
    const outcome = runOnGpu(services, options.gpuMemory, options.lock);
    paging += outcome.pagingSeconds;
    for (const [burst, time] of outcome.times) {
      times.push(time);
      waits.push(time - (unshared.get(burst) ?? 0));
    }
    progress((index + 1) / layout.length);
  });
  const [meanBurst, meanWait] = [mean(times), mean(waits)];
  const slowdown = times.length > 0 ? meanBurst / (meanBurst - meanWait) : 1;
  const pagingPerBurst = paging / (times.length || 1);
  return { meanBurst, slowdown, meanWait, p95Wait: quantile(waits, 0.95), pagingPerBurst };
}

function checkSizes(services: readonly TracedPod[], gpuMemory: number): void {
  const { name, memory } = services.reduce((largest, each) => (each.memory > largest.memory ? each : largest));
  if (memory <= gpuMemory) return;
  throw new UserError(
    `the pod ${quote(name)} uses ${formatSize(memory)}, more than a GPU's ${formatSize(gpuMemory)}; raise --gpu-memory`,
  );
}

/** Places the pods on each size of cluster, by the extender and by memory alone, and runs their bursts under the lock. */
export function replaySharing(trace: UsageTrace, options: SharingOptions, progress: Progress): SharingReport {
  const { gpuMemory, lock, seed } = options;
  const services = servicesOf(trace, seed);
  checkSizes(services, gpuMemory);
  const unshared = new Map(services.flatMap((service) => [...runOnGpu([service], gpuMemory, lock).times]));
  const partitioned = gpusToPartition(services, gpuMemory);
  const wanted = options.gpus ?? SWEEP.map((share) => Math.ceil(share * partitioned));
  const sizes = [...new Set(wanted)].sort((a, b) => a - b);
  const byExtender = (gpus: number): Layout =>
    placeByExtender(services, { ...options, gpus }, seededRandom('ties', seed));
  const trials = sizes.flatMap((gpus) => [
    { placement: 'gpubaton' as const, gpus, layout: byExtender(gpus) },
    { placement: 'memory alone' as const, gpus, layout: placeByMemory(services, gpus) },
  ]);
  return {
    pods: services.length,
    podsLeftOut: trace.leftOut,
    bursts: unshared.size,
    hours: services.reduce((last, { end }) => Math.max(last, end), 0) / 3600,
    gpuMemoryBytes: gpuMemory,
    gpusToPartition: partitioned,
    unsharedMeanBurst: mean([...unshared.values()]),
    results: trials.map(({ layout, ...trial }, index) => ({
      ...trial,
      refusedPods: services.length - sum(layout.map(({ length }) => length)),
      ...measure(layout, unshared, options, partOf(progress, index, trials.length)),
    })),
  };
}
