import { awaitsDriver, isReleased, problemOf } from '../../../model/driver-state.js';
import { someOf } from '../../../model/words.js';
import { ifRead, warn, type CheckResult } from '../finding.js';
import type { ClusterFacts } from './facts.js';

interface Pause {
  node: string;
  problem: string;
}

/** The nodes whose daemons are not using NVML. An older CRD drops `status.driver`, and keeps the summary. */
export function pausedNodes({ gpuNodes }: ClusterFacts): Pause[] {
  return (ifRead(gpuNodes) ?? [])
    .map(({ metadata, status: { driver, summary } }) => ({
      node: metadata.name,
      problem: driver ? problemOf(driver) : (summary?.problems ?? ''),
    }))
    .filter((pause) => isReleased(pause) || awaitsDriver(pause));
}

export function describePauses(facts: ClusterFacts): CheckResult[] {
  const paused = pausedNodes(facts);
  const warnOf = (pauses: Pause[], fix: string): CheckResult[] =>
    pauses.length === 0 ? [] : [warn(someOf(pauses.map(({ node, problem }) => `${node}: GPUs ${problem}`)), fix)];
  return [
    ...warnOf(paused.filter(isReleased), 'finish the maintenance; the GPUs come back by themselves'),
    ...warnOf(
      paused.filter(awaitsDriver),
      'see that nvidia-smi works on the node; the daemon then gets the GPUs by itself',
    ),
  ];
}
