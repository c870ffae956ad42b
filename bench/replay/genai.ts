import { DEFAULT_POLICY } from '#gpubaton/model/policy.js';
import { GiB } from '#gpubaton/model/size.js';
import { DEFAULT_SETTINGS } from '#gpubaton/lock/settings.js';
import { replaySharing, type SharingReport, type SharingResult } from '#gpubaton/tools/simulate/sharing/replay.js';
import { readTraces } from '#gpubaton/tools/simulate/traces/read.js';
import type { UsageTrace } from '#gpubaton/tools/simulate/traces/usage.js';
import type { Inputs } from '../benchmark.js';
import { traceFiles } from './traces.js';

export const FILES = ['pod_gpu_duty_cycle_anon.csv', 'pod_gpu_memory_used_bytes_anon.csv'];
export const REQUEST_LOG = 'pipeline_inference_data_anon.csv';
export const GPUS = 56;
export const OPTIONS = { policy: DEFAULT_POLICY, lock: DEFAULT_SETTINGS, gpuMemory: 48 * GiB, seed: 1, gpus: [GPUS] };

export interface Comparison extends SharingReport {
  ours: SharingResult;
  byMemory: SharingResult;
}

export async function readGenAi(inputs: Inputs, files = FILES): Promise<UsageTrace> {
  const { usage } = await readTraces(traceFiles(inputs, files));
  if (!usage) throw new Error(`${files.join(' and ')} are not a GenAI trace`);
  return usage;
}

export function compare(trace: UsageTrace): Comparison {
  const report = replaySharing(trace, OPTIONS, () => undefined);
  const [ours, byMemory] = report.results;
  if (!ours || !byMemory) throw new Error('the replay left out a placement');
  return { ...report, ours, byMemory };
}

export const describeWait = (seconds: number, baseline: number): string =>
  `${seconds.toFixed(2)} s, ${(seconds / baseline).toFixed(2)} times`;
