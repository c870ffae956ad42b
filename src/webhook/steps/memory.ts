import { formatQuantity, parseQuantity, wholeQuantity, type Quantity } from '../../model/quantity.js';
import { prune } from '../edit.js';
import type { Resources } from '../pod.js';
import type { SwapBytes } from '../record.js';

/** A container, or a pod with pod-level resources. */
export interface ResourceOwner {
  resources?: Resources | null;
}

export interface RequestAndLimit {
  request: Quantity;
  /** Zero for no limit. */
  limit: Quantity;
}

/** The request and limit as the API server will see them: a missing request is the limit. */
export function amountsOf({ resources }: ResourceOwner, resource: 'cpu' | 'memory'): RequestAndLimit {
  const limit = parseQuantity(resources?.limits?.[resource] ?? 0) ?? 0n;
  return { request: parseQuantity(resources?.requests?.[resource] ?? '') ?? limit, limit };
}

/** The memory without our swap space. An amount smaller than that space has been edited since, and is kept. */
export function ownMemory(owner: ResourceOwner, swap: SwapBytes | undefined): RequestAndLimit {
  const less = (amount: Quantity, bytes = 0): Quantity =>
    amount >= wholeQuantity(bytes) ? amount - wholeQuantity(bytes) : amount;
  const stated = amountsOf(owner, 'memory');
  const request = less(stated.request, swap?.request);
  const limit = less(stated.limit, swap?.limit);
  const isLimited = limit > 0n || (stated.limit > 0n && request > 0n);
  return { request, limit: isLimited && swap && limit < request ? request : limit };
}

function write(owner: ResourceOwner, { request, limit }: RequestAndLimit): void {
  const resources = (owner.resources ??= {});
  const [requests, limits] = [(resources.requests ??= {}), (resources.limits ??= {})];
  if (limit === 0n) delete limits.memory;
  else if (limit !== amountsOf(owner, 'memory').limit) limits.memory = formatQuantity(limit);
  if (request === 0n && limit === 0n) delete requests.memory;
  else if (request !== amountsOf(owner, 'memory').request) requests.memory = formatQuantity(request);
  prune(resources, 'requests', 'limits');
  prune(owner, 'resources');
}

/** Replaces the swap space in an owner's memory, and returns what it now includes. No limit stays no limit. */
export function replaceSwap(
  owner: ResourceOwner,
  before: SwapBytes | undefined,
  wanted: SwapBytes,
): SwapBytes | undefined {
  const own = ownMemory(owner, before);
  const request = wanted.request || undefined;
  const limit = (own.limit > 0n && wanted.limit) || undefined;
  const after = (request ?? limit) ? { request, limit } : undefined;
  if (before ?? after) {
    write(owner, { request: own.request + wholeQuantity(request ?? 0), limit: own.limit + wholeQuantity(limit ?? 0) });
  }
  return after;
}
