// GPUs that work, but that pods cannot share. The daemon lists them in either mode.
import { explainLimitation, type Limitation } from '../../../model/limitations.js';
import { someOf } from '../../../model/words.js';
import { ifRead, warn, type CheckResult } from '../finding.js';
import type { ClusterFacts } from './facts.js';

export function limitationsIn({ gpuNodes }: ClusterFacts): (Limitation & { node: string })[] {
  return (ifRead(gpuNodes) ?? []).flatMap(({ metadata, status }) =>
    (status.limitations ?? []).map((limitation) => ({ ...limitation, node: metadata.name })),
  );
}

/** These are warnings, because the checks of GPUs and slices fail if no GPU at all is left. */
export function checkLimitations(facts: ClusterFacts): CheckResult[] {
  const byWording = new Map<string, { cause: string; fix: string; names: string[] }>();
  for (const limitation of limitationsIn(facts)) {
    const { cause, fix } = explainLimitation(limitation);
    const group = byWording.get(cause + fix) ?? { cause, fix, names: [] };
    group.names.push(`GPU ${limitation.index} of ${limitation.node}`);
    byWording.set(cause + fix, group);
  }
  return [...byWording.values()].map(({ names, cause, fix }) => warn(`${someOf(names)}: ${cause}`, fix));
}

/** The fix for having no usable GPU, where a limitation is the cause. */
export function fixOfLimitations(facts: ClusterFacts): string | undefined {
  const unusable = limitationsIn(facts).find(({ reason }) => reason !== 'ExclusiveProcess');
  return unusable && `for GPU ${unusable.index} of ${unusable.node}, ${explainLimitation(unusable).fix}`;
}
