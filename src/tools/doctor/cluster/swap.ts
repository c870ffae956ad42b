import { fullName } from '../../../model/names.js';
import { formatSize } from '../../../model/size.js';
import { someOf } from '../../../model/words.js';
import { isShortOfRam, RESERVE_LESS, reservedSwap } from '../../../model/swap-advice.js';
import { ifRead, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts } from './facts.js';
import { unmetCondition } from './objects.js';

/** kube-scheduler's "Insufficient memory" counts swap, which the pod's author never wrote. */
export function checkSwap({ sharingPods }: AnnotationsFacts): CheckResult[] {
  const waiting = (ifRead(sharingPods) ?? []).flatMap((pod) => {
    if (!isShortOfRam(unmetCondition(pod, 'PodScheduled')?.message)) return [];
    const bytes = reservedSwap(pod.metadata.annotations);
    return bytes > 0 ? `${fullName(pod.metadata)} (${formatSize(bytes)})` : [];
  });
  if (waiting.length === 0) return [];
  const message = `Pending for lack of host RAM, of which they request this much as swap for GPU memory: ${someOf(waiting)}`;
  return [warn(message, `${RESERVE_LESS}; for pods of a whole GPU, lower webhook.wholeGpuSwap`)];
}
