import { UserError } from '../../../model/user-error.js';
import type { Table } from './csv.js';
import { timeOf, type Sample, type UsageTrace } from './usage.js';

const LONGEST_REQUEST_MS = 24 * 3600 * 1000;

/** Gives each pod its requests. Those of other pods, and those from outside a pod's life, are only counted. */
export function withRequestLog(trace: UsageTrace, table: Table): UsageTrace {
  const pods = new Map(trace.pods.map((pod) => [pod.name, { ...pod, requests: [] as Sample[] }]));
  const sampleTimes = new Set<number>();
  for (const { duty } of trace.pods) for (const { time } of duty) sampleTimes.add(time);
  let [kept, leftOut, atSampleTimes] = [0, 0, 0];
  table.forEach((row) => {
    const [time, value] = [timeOf(row), row.number('value', LONGEST_REQUEST_MS) / 1000];
    const pod = pods.get(row.optional('container_ip'));
    const [first, last] = [pod?.duty[0]?.time ?? Infinity, pod?.duty.at(-1)?.time ?? -Infinity];
    if (!pod || value === 0 || time < first || time >= last + trace.period) {
      leftOut++;
      return;
    }
    pod.requests.push({ time, value });
    kept++;
    if (sampleTimes.has(time)) atSampleTimes++;
  });
  if (kept === 0) {
    throw new UserError(`${table.file} has no request from the life of a sampled pod; use the files of one trace`);
  }
  for (const { requests } of pods.values()) requests.sort((a, b) => a.time - b.time || a.value - b.value);
  return { ...trace, pods: [...pods.values()], log: { leftOut, rounded: atSampleTimes > kept / 2 } };
}
