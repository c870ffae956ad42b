import { CONTEXT_MEMORY } from '../model/inventory.js';
import { MiB } from '../model/size.js';
import type { Capacity } from './capacity.js';
import type { ClientId } from './events.js';
import { bytesOf } from './footprint.js';
import type { Client } from './tenant.js';

/** For what no process reports: loaded kernels, their stacks, and the unused ends of 2 MiB blocks. */
export const UNREPORTED_MEMORY = 256 * MiB;
/** A program that fills what is free must not keep the next two processes from making their contexts. */
export const FREE_MEMORY_MARGIN = UNREPORTED_MEMORY + 2 * CONTEXT_MEMORY;

export interface MemoryQuery {
  tenant: string;
  /** Absent for a process that only asks, such as nvidia-smi. */
  client?: ClientId;
  gpu: string;
  claim?: string;
}

export interface MemoryAnswer {
  /** What the other processes of the tenant, or of the claim if one was named, have allocated. */
  others: number;
  /** The most that the asker can have in total. Absent for a GPU of unknown size. */
  available?: number;
}

export interface MemoryState {
  clients: Iterable<Client>;
  /** Absent for a GPU of unknown size. */
  capacity: Capacity | undefined;
  limit: number | undefined;
}

/** A tenant's processes run together, so their memory must fit together in what nobody else keeps on the GPU. */
export function availableMemory(
  query: MemoryQuery,
  { clients, capacity, limit = Infinity }: MemoryState,
): MemoryAnswer {
  let [siblings, onClaim, ownUnswappable] = [0, 0, 0];
  for (const client of clients) {
    const usage = client.usage.get(query.gpu);
    if (!usage) continue;
    const isOwn = client.tenant.id === query.tenant;
    if (isOwn) ownUnswappable += usage.fixed + (client.residency.get(query.gpu)?.stuck ?? 0);
    if (client.id === query.client) continue;
    if (isOwn) siblings += bytesOf(usage);
    if (usage.claim?.id === query.claim) onClaim += bytesOf(usage);
  }
  const others = query.claim === undefined ? siblings : onClaim;
  if (!capacity) return { others };
  const withoutPaging = capacity.freeOn(query.gpu) + ownUnswappable - FREE_MEMORY_MARGIN;
  return { others, available: Math.max(0, Math.min(withoutPaging, limit) - siblings) };
}
