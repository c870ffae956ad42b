// Reviews an in-place resize. Its amounts are totals, so a lowered one must still hold the swap.
import { REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS as WRITTEN } from '../model/names.js';
import { formatQuantity, wholeQuantity } from '../model/quantity.js';
import { readRequest } from '../model/request.js';
import { formatSize } from '../model/size.js';
import { quote } from '../model/user-error.js';
import { annotationsOf, type RawPod } from './mutate.js';
import { allContainers, shapeProblems, type PodSpec } from './pod.js';
import { parseRecord, type SwapBytes } from './record.js';
import { amountsOf, type ResourceOwner } from './steps/memory.js';
import { reservedSwap } from '../model/swap-advice.js';

interface Resized {
  subject: string;
  from: ResourceOwner;
  to: ResourceOwner;
  swap: SwapBytes;
}

function resizedOwners(old: RawPod, pod: RawPod): Resized[] {
  // The API server ignores a resize's annotations, so those of the stored pod count.
  const annotations = annotationsOf(old);
  const record = parseRecord(annotations[WRITTEN.injected] ?? '');
  if (!record || shapeProblems(old).length > 0 || shapeProblems(pod).length > 0) return [];
  const [from, to] = [old.spec as PodSpec, pod.spec as PodSpec];
  const reading = readRequest(annotations);
  const named = (reading.kind === 'request' && reading.request.containers) || [];
  const containers = record.containers.flatMap(({ name, swap }) => {
    const [before, after] = [from, to].map((spec) => allContainers(spec).find((each) => each.name === name));
    // A resize can give a limit to a container that had none, and so has none in the record.
    const limit = swap?.limit ?? swap?.request ?? (named.includes(name) ? reservedSwap(annotations) : undefined);
    const subject = `container ${quote(name)}`;
    return before && after ? { subject, from: before, to: after, swap: { ...swap, limit } } : [];
  });
  const podLimit = record.swap?.limit ?? reservedSwap(annotations);
  return [...containers, { subject: 'the pod', from, to, swap: { ...record.swap, limit: podLimit } }];
}

/** Only a lowered amount is refused, so a pod that has already lost its swap can still be resized in other ways. */
export function reviewResize(old: RawPod, pod: RawPod): { errors: string[]; warnings: string[] } {
  const [errors, warnings]: [string[], string[]] = [[], []];
  for (const { subject, from, to, swap } of resizedOwners(old, pod)) {
    for (const kind of ['request', 'limit'] as const) {
      const bytes = swap[kind] ?? 0;
      const [before, after] = [amountsOf(from, 'memory')[kind], amountsOf(to, 'memory')[kind]];
      if (bytes === 0 || after === before || (kind === 'limit' && after === 0n)) continue;
      const reserved = wholeQuantity(bytes);
      const isLowered = after < before || (kind === 'limit' && before === 0n);
      const isShort = kind === 'limit' ? after <= reserved : after < reserved;
      const amount = `${subject}: a memory ${kind} of ${formatQuantity(after)}`;
      const gpuSwap = `${formatSize(bytes)} of swap for GPU memory`;
      const fix = `write ${formatQuantity(after + reserved)}, which includes it`;
      if (!isShort) warnings.push(`${amount} includes ${gpuSwap}, which leaves ${formatQuantity(after - reserved)}`);
      else (isLowered ? errors : warnings).push(`${amount} has no room for ${gpuSwap}; ${fix}`);
    }
  }
  if (errors.length === 0) return { errors, warnings };
  const others = `to reserve less, replace the pod with a lower ${KEYS.memory}; under a VerticalPodAutoscaler, raise minAllowed`;
  return { errors: [...errors, others], warnings: [] };
}
