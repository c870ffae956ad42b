// Decides a process's request for more memory: first by its limits, and then by the room on the GPU.
import type { Capacity } from './capacity.js';
import type { ClientEvent, Effect, GpuUsage } from './events.js';
import { bytesOf, bytesOnClaim, unswappableOf } from './footprint.js';
import type { Occupancy, Occupant } from './occupancy.js';
import type { Client } from './tenant.js';

export interface Reservation {
  client: Client;
  gpu: string;
  /** By how many bytes it raises each kind of memory. */
  raises: { managed: number; mapped: number; unswappable: number };
  /** The driver has refused memory that the totals include. `widened` once more room is being made for it. */
  short: boolean | 'widened';
  since: number;
  answer: Extract<Effect, { type: 'reserved' }>;
}

export const raisedBy = ({ raises }: Reservation): number => raises.managed + raises.mapped + raises.unswappable;

/** Call before the process's totals change. `answer.ok` says whether they may. */
export function checkLimits(
  client: Client,
  { id, gpu, usage, short = false }: Extract<ClientEvent, { type: 'reserve' }>,
  clients: Iterable<Client>,
  now: number,
): Reservation {
  const before = client.usage.get(gpu);
  const rise = (sizeOf: (each: GpuUsage | undefined) => number): number => Math.max(sizeOf(usage) - sizeOf(before), 0);
  const { claim } = usage;
  const others = client.tenant.bytesOfOthers(client, gpu);
  const onClaim = claim ? bytesOnClaim(clients, client, gpu, claim) : 0;
  const fits = (taken: number, limit = Infinity): boolean => taken + bytesOf(usage) <= limit;
  const ok = rise(bytesOf) === 0 || (fits(others, client.tenant.limit) && fits(onClaim, claim?.memory));
  return {
    client,
    gpu,
    raises: {
      managed: rise((each) => each?.managed ?? 0),
      mapped: rise((each) => each?.mapped ?? 0),
      unswappable: rise(unswappableOf),
    },
    short: short && client.evicts,
    since: now,
    answer: { type: 'reserved', client: client.id, id, ok, others: claim ? onClaim : others },
  };
}

/** Refuses unswappable memory that would keep another tenant's mapped memory off the GPU for good. */
export function protectNeighbours(
  { client: asker, gpu, raises, answer }: Reservation,
  occupants: readonly Occupant[],
  capacity: Capacity,
): void {
  const isStranded = ({ client, residency: { mapped, stuck } }: Occupant): boolean => {
    const spare = capacity.freeOn(gpu) + stuck - mapped;
    return client.tenant !== asker.tenant && mapped > stuck && spare >= 0 && spare < raises.unswappable;
  };
  if (answer.ok && occupants.some(isStranded)) Object.assign(answer, { ok: false, strandsNeighbour: true });
}

/** True if a process that is not running must take a turn before it allocates. */
export function needsTurn({ client, gpu, raises }: Reservation, occupancy: Occupancy): boolean {
  if (!client.evicts || occupancy.isRunning(client) || raises.mapped + raises.unswappable === 0) return false;
  const { physical, total } = occupancy.shortageOn(gpu);
  const own = client.residency.get(gpu);
  const inTheWay = occupancy.on(gpu).some(({ residency }) => residency !== own && residency.resident > 0);
  const crowdsHolders = total > Math.max(physical, 0) || own?.eviction !== undefined;
  return (physical > 0 && inTheWay) || (raises.mapped > 0 && crowdsHolders);
}

/** A library that cannot be told to take a turn gets room for its fixed memory outside turns too. */
export const waitsForRoom = ({ client, raises }: Reservation, occupancy: Occupancy): boolean =>
  occupancy.isRunning(client) || (!client.evicts && raises.unswappable > 0);

/** True if mapped memory could leave for the process: any other tenant's, or that of a sibling without a grant. */
export const canEvictFor = ({ client: asker, gpu }: Reservation, occupancy: Occupancy): boolean =>
  occupancy.on(gpu).some(({ client, residency }) => {
    const canLeave = client !== asker && (client.tenant !== asker.tenant || client.turn === undefined);
    return canLeave && residency.resident > residency.stuck;
  });

/** True if there seemed to be room for what the driver refused a running process, and more can be made. */
export const canWiden = (reservation: Reservation, occupancy: Occupancy): boolean =>
  reservation.short === true &&
  occupancy.isRunning(reservation.client) &&
  occupancy.shortageOn(reservation.gpu).physical <= 0 &&
  canEvictFor(reservation, occupancy);
