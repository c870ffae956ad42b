import { MiB } from '../../../model/size.js';
import { seededRandom } from '../random.js';
import { mean } from '../statistics.js';
import type { PodUsage, UsageTrace } from '../traces/usage.js';

const LEAST_ACTIVITY = 0.01;

/** A stretch of GPU work that sweeps all the memory that its pod then has. Times are seconds. */
export interface Burst {
  at: number;
  work: number;
  bytes: number;
}

/** A pod of a usage trace: what it declares, which placement sees, and its bursts, which placement does not. */
export interface TracedPod {
  name: string;
  start: number;
  end: number;
  memory: number;
  activity: number;
  bursts: Burst[];
}

function serviceOf({ name, duty, memory }: PodUsage, period: number, origin: number, seed: number): TracedPod {
  const random = seededRandom('bursts', seed, name);
  const bursts: Burst[] = [];
  let latest = 0;
  for (const { time, value } of duty) {
    while ((memory[latest + 1]?.time ?? Infinity) <= time) latest++;
    const work = value * period;
    const bytes = Math.max(MiB, Math.round(memory[latest]?.value ?? 0));
    if (work > 0) bursts.push({ at: time - origin + random() * (period - work), work, bytes });
  }
  return {
    name,
    start: (duty[0]?.time ?? origin) - origin,
    end: (duty.at(-1)?.time ?? origin) - origin + period,
    memory: memory.reduce((peak, { value }) => Math.max(peak, Math.round(value)), MiB),
    activity: Math.max(LEAST_ACTIVITY, Math.round(100 * mean(duty.map(({ value }) => value))) / 100),
    bursts: bursts.sort((a, b) => a.at - b.at),
  };
}

/** In order of arrival, on a clock that starts with the first. */
export function servicesOf({ pods, period }: UsageTrace, seed: number): TracedPod[] {
  const origin = pods.reduce((first, { duty }) => Math.min(first, duty[0]?.time ?? first), Infinity);
  return pods.map((pod) => serviceOf(pod, period, origin, seed)).sort((a, b) => a.start - b.start);
}
