// Memory that leaves the GPU, paged out by the driver or evicted by the library, is charged to the container that has it.
import { REQUEST_ANNOTATIONS } from '../../model/names.js';
import { nominalMemory } from '../../model/percentage.js';
import { formatQuantity, wholeQuantity } from '../../model/quantity.js';
import { formatSize } from '../../model/size.js';
import { quote } from '../../model/user-error.js';
import { findApplication, isHelper } from '../application.js';
import type { Mutation, TargetContainer } from '../mutation.js';
import { allContainers } from '../pod.js';
import { RESERVE_LESS } from '../../model/swap-advice.js';
import { amountsOf, ownMemory, replaceSwap, type RequestAndLimit } from './memory.js';

const NAME_THEM = `list the containers that use the GPU in ${REQUEST_ANNOTATIONS.containers}`;
/** The API server notes here which defaults of a LimitRange it has applied. */
const LIMIT_RANGER = 'kubernetes.io/limit-ranger';

const isFixed = ({ request, limit }: RequestAndLimit): boolean => limit > 0n && request === limit;

function swapBytes({ request, settings }: Mutation): number {
  if (!request || request.swap === false || !settings.reserveSwap) return 0;
  // The cap keeps the record exact. It is far beyond any node, so such a pod stays Pending either way.
  return Math.min(nominalMemory(request, settings.wholeGpuSwap) * request.gpus, Number.MAX_SAFE_INTEGER);
}

/** The containers that may hold the GPU memory: the named ones, or else the application. */
function holdersOf({ request, targets, annotations, warnings }: Mutation, bytes: number): TargetContainer[] {
  const withGpu = targets.filter(({ after }) => after);
  if (request?.containers) return withGpu;
  const { target, isGuess } = findApplication(withGpu, annotations);
  if (target && isGuess && bytes > 0) {
    warnings.push(
      `the ${formatSize(bytes)} of swap goes to container ${quote(target.container.name)}, which is a guess; ${NAME_THEM}`,
    );
  }
  return target ? [target] : [];
}

/** The swap space is the whole pod's, so only one of the containers that run at the same time requests it. */
function requestersAmong(holders: TargetContainer[], { spec }: Mutation): TargetContainer[] {
  const ordinary = holders.find(({ container }) => spec.containers.includes(container));
  const sidecar = holders.find(({ container }) => container.restartPolicy === 'Always');
  const longRunning = ordinary ?? sidecar;
  const upToLongRunning = longRunning ? holders.slice(0, holders.indexOf(longRunning) + 1) : holders;
  return upToLongRunning.filter((holder) => holder === longRunning || holder.container.restartPolicy !== 'Always');
}

function containersMemory({ spec, targets }: Mutation): RequestAndLimit[] {
  const swapOf = new Map(targets.map(({ container, before }) => [container, before?.swap]));
  return allContainers(spec).map((container) => ownMemory(container, swapOf.get(container)));
}

function warnOfTightLimits(
  { targets, annotations, warnings }: Mutation,
  holders: TargetContainer[],
  bytes: number,
): void {
  for (const { container } of targets.filter((target) => target.after && !holders.includes(target))) {
    const { limit } = amountsOf(container, 'memory');
    if (limit === 0n || limit >= wholeQuantity(bytes) || isHelper(container, annotations)) continue;
    warnings.push(
      `container ${quote(container.name)} gets the GPU, but its memory limit has no room for ${formatSize(bytes)} of swap; ` +
        NAME_THEM,
    );
  }
}

/** A LimitRange's refusal quotes an amount that the user never wrote, and the API server shows this warning beside it. */
function warnOfLimitRange({ annotations, warnings }: Mutation, holders: TargetContainer[], bytes: number): void {
  if (bytes === 0 || !annotations[LIMIT_RANGER]?.includes('memory')) return;
  for (const { container, before } of holders) {
    const { limit } = amountsOf(container, 'memory');
    if (limit === 0n || before?.swap) continue;
    warnings.push(
      `container ${quote(container.name)}: ${formatSize(bytes)} of swap raises its memory limit to ${formatQuantity(limit)}; ` +
        `if the LimitRange refuses that, lower its limit, ${RESERVE_LESS}`,
    );
  }
}

export function reserveSwap(mutation: Mutation): void {
  const { spec, targets, before, after } = mutation;
  const bytes = swapBytes(mutation);
  const holders = holdersOf(mutation, bytes);
  const podMemory = ownMemory(spec, before.swap);
  const memory = containersMemory(mutation);
  const isPodLevel = podMemory.request > 0n || podMemory.limit > 0n;
  const isGuaranteed =
    podMemory.limit === 0n &&
    memory.every(isFixed) &&
    allContainers(spec).every((each) => isFixed(amountsOf(each, 'cpu')));

  let requesters = isGuaranteed ? holders : requestersAmong(holders, mutation);
  // A pod-level request defaults to the containers' sum, or to the limit if none of them has a request.
  if (isPodLevel && memory.every(({ request }) => request === 0n)) requesters = [];

  for (const target of targets) {
    const wanted = { request: requesters.includes(target) ? bytes : 0, limit: holders.includes(target) ? bytes : 0 };
    const swap = replaceSwap(target.container, target.before?.swap, wanted);
    if (target.after) target.after.swap = swap;
  }
  const podBytes = isPodLevel ? bytes * (isGuaranteed ? holders.length : 1) : 0;
  after.swap = replaceSwap(spec, before.swap, { request: podBytes, limit: podBytes });
  warnOfTightLimits(mutation, holders, bytes);
  warnOfLimitRange(mutation, holders, bytes);
}
