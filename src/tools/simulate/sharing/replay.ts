import type { Policy } from '../../../model/policy.js';
import { formatSize } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import type { LockSettings } from '../../../lock/settings.js';
import { partOf, type Progress } from '../progress.js';
import { seededRandom } from '../random.js';
import { mean, quantile, sum } from '../statistics.js';
import type { UsageTrace } from '../traces/usage.js';
import { runAlone } from './alone.js';
import { hostRamOf, reservedAtPeak, type HostRam } from './host-ram.js';
import { gpusToPartition, placeByExtender, placeByMemory, type Layout } from './placements.js';
import type { Rates } from './residency.js';
import { burstSourceOf, servicesOf, type Burst, type BurstOptions, type TracedPod } from './services.js';
import { runOnGpu } from './virtual-gpu.js';

/** The default sizes of the cluster, as shares of what partitioning needs. */
const SWEEP = [5 / 16, 3 / 8, 7 / 16, 1 / 2, 5 / 8, 3 / 4, 7 / 8, 1];
/** A GPU is overloaded if a burst waits for longer than both of these, which takes a backlog and not just a turn. */
const OVERLOAD = { seconds: 300, periods: 5 };

export interface SharingOptions extends BurstOptions {
  policy: Policy;
  lock: LockSettings;
  gpuMemory: number;
  seed: number;
  /** The sizes of cluster to try. */
  gpus?: readonly number[];
  rates?: Rates;
  /** False leaves out the placement by memory alone. */
  baseline?: false;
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
  p99Wait: number;
  p95Burst: number;
  p99Burst: number;
  pagingPerBurst: number;
  /** The GPUs that fell behind their work. With any, the times say more about the trace's length than about a burst. */
  overloadedGpus: number;
  /** The turns that paging kept from draining within the lock's grace period. */
  revokedTurns: number;
  hostRam: HostRam;
}

export interface SharingReport {
  pods: number;
  podsLeftOut: number;
  bursts: number;
  burstsFrom: 'duty' | 'requests';
  requestsLeftOut: number;
  hours: number;
  gpuMemoryBytes: number;
  gpusToPartition: number;
  unsharedMeanBurst: number;
  unsharedP95Burst: number;
  unsharedP99Burst: number;
  /** The wait that marks a GPU as overloaded. */
  overloadSeconds: number;
  results: SharingResult[];
}

type Measures = Omit<SharingResult, 'placement' | 'gpus' | 'refusedPods'>;

function measure(
  layout: Layout,
  unshared: ReadonlyMap<Burst, number>,
  { gpuMemory, lock, rates, overloadSeconds }: SharingOptions & { overloadSeconds: number },
  progress: Progress,
): Measures {
  const [times, waits]: [number[], number[]] = [[], []];
  let [paging, overloadedGpus, revokedTurns] = [0, 0, 0];
  const nodes = layout.map((services, index) => {
    const only = services.length === 1 ? services[0] : undefined;
    const outcome = only ? runAlone(only, gpuMemory, rates) : runOnGpu(services, gpuMemory, lock, rates);
    paging += outcome.pagingSeconds;
    revokedTurns += outcome.revokedTurns;
    let longestWait = 0;
    for (const [burst, time] of outcome.times) {
      const wait = time - (unshared.get(burst) ?? 0);
      times.push(time);
      waits.push(wait);
      longestWait = Math.max(longestWait, wait);
    }
    if (longestWait > overloadSeconds) overloadedGpus++;
    progress((index + 1) / layout.length);
    return { reservedBytes: reservedAtPeak(services), swappedBytes: outcome.swappedBytes };
  });
  const [meanBurst, meanWait] = [mean(times), mean(waits)];
  const slowdown = times.length > 0 ? meanBurst / (meanBurst - meanWait) : 1;
  return {
    meanBurst,
    slowdown,
    meanWait,
    p95Wait: quantile(waits, 0.95),
    p99Wait: quantile(waits, 0.99),
    p95Burst: quantile(times, 0.95),
    p99Burst: quantile(times, 0.99),
    pagingPerBurst: paging / (times.length || 1),
    overloadedGpus,
    revokedTurns,
    hostRam: hostRamOf(nodes),
  };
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
  const { gpuMemory, seed, rates, baseline = true } = options;
  const services = servicesOf(trace, seed, options);
  checkSizes(services, gpuMemory);
  const unshared = new Map(services.flatMap((service) => [...runAlone(service, gpuMemory, rates).times]));
  const alone = [...unshared.values()];
  const overloadSeconds = Math.max(OVERLOAD.seconds, OVERLOAD.periods * trace.period);
  const partitioned = gpusToPartition(services, gpuMemory);
  const wanted = options.gpus ?? SWEEP.map((share) => Math.ceil(share * partitioned));
  const sizes = [...new Set(wanted)].sort((a, b) => a - b);
  const byExtender = (gpus: number): Layout =>
    placeByExtender(services, { ...options, gpus }, seededRandom('ties', seed));
  const trials = sizes.flatMap((gpus) => [
    { placement: 'gpubaton' as const, gpus, layout: byExtender(gpus) },
    ...(baseline ? [{ placement: 'memory alone' as const, gpus, layout: placeByMemory(services, gpus) }] : []),
  ]);
  return {
    pods: services.length,
    podsLeftOut: trace.leftOut,
    bursts: unshared.size,
    burstsFrom: burstSourceOf(trace, options),
    requestsLeftOut: trace.log?.leftOut ?? 0,
    hours: services.reduce((last, { end }) => Math.max(last, end), 0) / 3600,
    gpuMemoryBytes: gpuMemory,
    gpusToPartition: partitioned,
    unsharedMeanBurst: mean(alone),
    unsharedP95Burst: quantile(alone, 0.95),
    unsharedP99Burst: quantile(alone, 0.99),
    overloadSeconds,
    results: trials.map(({ layout, ...trial }, index) => ({
      ...trial,
      refusedPods: services.length - sum(layout.map(({ length }) => length)),
      ...measure(layout, unshared, { ...options, overloadSeconds }, partOf(progress, index, trials.length)),
    })),
  };
}
