import { MiB } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import { quantile } from '../statistics.js';
import type { Row, Table } from './csv.js';

/** The year 5138 in seconds, and 1973 in milliseconds. */
const LATEST_TIME = 1e11;

export interface Sample {
  /** Seconds. */
  time: number;
  value: number;
}

export interface PodUsage {
  name: string;
  /** The share of each period spent on the GPU, from 0 to 1, in order of time. Never empty. */
  duty: Sample[];
  /** Bytes of GPU memory, in order of time. Never empty. */
  memory: Sample[];
  /** The seconds that each request took, in order of time. Absent without a request log. */
  requests?: Sample[];
}

/** What pods did on a GPU of their own: the GenAI format. */
export interface UsageTrace {
  /** Seconds between samples. */
  period: number;
  pods: PodUsage[];
  /** Pods that are in only one of the two files. */
  leftOut: number;
  /** Present with a request log. `rounded`: its times are those of the samples, so they give only a request's period. */
  log?: { leftOut: number; rounded: boolean };
}

export function timeOf(row: Row): number {
  const time = row.number('timestamp_anon');
  if (time <= LATEST_TIME) return time;
  throw row.fault(`timestamp_anon is ${quote(row.text('timestamp_anon'))}; write it in seconds`);
}

/** A pod that is sampled twice at one time keeps the greater value. */
function readSeries(table: Table, most?: number): Map<string, Sample[]> {
  const series = new Map<string, Map<number, number>>();
  table.forEach((row) => {
    const [name, time, value] = [row.text('container_ip'), timeOf(row), row.number('value', most)];
    const values = series.get(name) ?? new Map<number, number>();
    series.set(name, values.set(time, Math.max(value, values.get(time) ?? 0)));
  });
  const inOrder = (values: Map<number, number>): Sample[] =>
    [...values].map(([time, value]) => ({ time, value })).sort((a, b) => a.time - b.time);
  return new Map([...series].map(([name, values]) => [name, inOrder(values)]));
}

export function readUsageTrace(dutyTable: Table, memoryTable: Table): UsageTrace {
  const [duties, memories] = [readSeries(dutyTable, 100), readSeries(memoryTable)];
  const names = [...new Set([...duties.keys(), ...memories.keys()])].sort();
  const pods = names.flatMap((name) => {
    const duty = duties.get(name)?.map(({ time, value }) => ({ time, value: value / 100 }));
    const memory = memories.get(name);
    return duty && memory ? [{ name, duty, memory }] : [];
  });
  if (pods.length === 0) {
    throw new UserError(
      `${dutyTable.file} and ${memoryTable.file} have no container_ip in common; use two files of one trace`,
    );
  }
  if (!pods.some(({ memory }) => memory.some(({ value }) => value >= MiB))) {
    throw new UserError(`${memoryTable.file} has no value of 1Mi or more; give GPU memory in bytes`);
  }
  if (!pods.some(({ duty }) => duty.some(({ value }) => value > 0))) {
    throw new UserError(`${dutyTable.file} has no duty cycle above 0; use a trace in which pods work`);
  }
  const gaps = pods.flatMap(({ duty }) => duty.slice(1).map(({ time }, index) => time - (duty[index]?.time ?? time)));
  if (gaps.length === 0) throw new UserError(`${dutyTable.file} has one sample a pod, which shows no period; add more`);
  return { period: quantile(gaps, 0.5), pods, leftOut: names.length - pods.length };
}
