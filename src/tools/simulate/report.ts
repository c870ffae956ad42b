import { replayPacking, type PackingOptions, type PackingReport } from './packing/replay.js';
import { replaySharing, type SharingOptions, type SharingReport } from './sharing/replay.js';
import type { Progress } from './progress.js';
import type { Traces } from './traces/read.js';

export interface ReplayReport {
  version: 1;
  simulated: true;
  workload: 'trace' | 'generated';
  options: ReplayOptions;
  sharing?: SharingReport;
  packing?: PackingReport;
}

export type ReplayOptions = SharingOptions & PackingOptions;

export function replay(
  { usage, requests }: Traces,
  workload: ReplayReport['workload'],
  options: ReplayOptions,
  progressOf: (stage: string) => Progress,
): ReplayReport {
  const sharing = usage && replaySharing(usage, options, progressOf('Sharing'));
  const packing = requests && replayPacking(requests, options, progressOf('Packing'));
  return { version: 1, simulated: true, workload, options, sharing, packing };
}
