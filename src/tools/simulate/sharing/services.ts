import { MiB } from '../../../model/size.js';
import { UserError } from '../../../model/user-error.js';
import { seededRandom } from '../random.js';
import { mean, sum } from '../statistics.js';
import type { PodUsage, Sample, UsageTrace } from '../traces/usage.js';

const LEAST_ACTIVITY = 0.01;
/** More pieces do not fit into the heap, and more work takes hours to replay. */
const MAX_PIECES = 5_000_000;
const MAX_WORK_SECONDS = 1e9;

export interface BurstOptions {
  /** What the bursts come from. By default the requests, if the trace has a log of them. */
  bursts?: 'duty' | 'requests';
  /** Work is cut into equal pieces of at most this length, each of which is a burst. */
  pieceSeconds?: number;
}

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

export function burstSourceOf({ log }: UsageTrace, { bursts }: BurstOptions): 'duty' | 'requests' {
  if (bursts === 'requests' && !log) {
    throw new UserError('--bursts requests needs a request log; name that file too, with "request" in its name');
  }
  return bursts ?? (log ? 'requests' : 'duty');
}

/** Where a pod's work comes from, as seconds of it at each time. `exact`: the time is its start, not its period. */
interface Source {
  workOf: (pod: PodUsage) => Sample[];
  exact: boolean;
  piecesOf: (seconds: number) => number;
}

function sourceOf(trace: UsageTrace, options: BurstOptions): Source {
  const logged = burstSourceOf(trace, options) === 'requests';
  return {
    workOf: ({ duty, requests = [] }) =>
      logged ? requests : duty.flatMap(({ time, value }) => (value > 0 ? { time, value: value * trace.period } : [])),
    exact: logged && !trace.log?.rounded,
    piecesOf: (seconds) => Math.max(1, Math.ceil(seconds / (options.pieceSeconds ?? Infinity))),
  };
}

function checkAmount({ pods }: UsageTrace, { workOf, piecesOf }: Source): void {
  const lengths = pods.flatMap((pod) => workOf(pod).map(({ value }) => value));
  if (sum(lengths) > MAX_WORK_SECONDS) {
    throw new UserError('the trace has over 30 years of GPU work; use a part of it, with timestamp_anon in seconds');
  }
  const pieces = sum(lengths.map(piecesOf));
  if (pieces > Math.max(MAX_PIECES, lengths.length)) {
    throw new UserError(`--piece makes ${pieces} bursts, and ${MAX_PIECES} are the most; give a longer one`);
  }
}

function serviceOf(pod: PodUsage, source: Source, period: number, origin: number, seed: number): TracedPod {
  const { name, duty, memory } = pod;
  const random = seededRandom('bursts', seed, name);
  const bursts: Burst[] = [];
  let latest = 0;
  for (const { time, value } of source.workOf(pod)) {
    while ((memory[latest + 1]?.time ?? Infinity) <= time) latest++;
    const bytes = Math.max(MiB, Math.round(memory[latest]?.value ?? 0));
    const pieces = source.piecesOf(value);
    const work = value / pieces;
    const slack = source.exact && pieces === 1 ? 0 : Math.max(period, value) - work;
    for (let piece = 0; piece < pieces; piece++) bursts.push({ at: time - origin + random() * slack, work, bytes });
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
export function servicesOf(trace: UsageTrace, seed: number, options: BurstOptions = {}): TracedPod[] {
  const { pods, period } = trace;
  const source = sourceOf(trace, options);
  checkAmount(trace, source);
  const origin = pods.reduce((first, { duty }) => Math.min(first, duty[0]?.time ?? first), Infinity);
  return pods.map((pod) => serviceOf(pod, source, period, origin, seed)).sort((a, b) => a.start - b.start);
}
