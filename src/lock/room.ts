import type { Effect, EvictionRefusal, GpuUsage, Notice } from './events.js';
import { planEvictions, type Occupant } from './eviction.js';
import type { Cycle } from './queue.js';
import { longestCopyMs, Residency } from './residency.js';
import type { LockSettings } from './settings.js';
import { admitProcesses } from './siblings.js';
import { isRestoring, managedDemandOf, type Client, type Tenant } from './tenant.js';
import type { Turns } from './turns.js';

/** A process that sends more reservations than this without waiting gets its answers at once. */
const MAX_HELD_ANSWERS = 64;

/** A reservation that the limit allows, and whose answer may have to wait for room. */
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

export interface RoomCycle extends Cycle {
  settings: LockSettings;
  /** The daemon has just started, so it may not know of all the memory yet. */
  recovering: boolean;
}

/** By how many bytes a GPU is too small. */
interface Shortage {
  /** For the memory that the driver cannot page out. */
  physical: number;
  /** For that and the managed memory of the holders. */
  total: number;
}

/** Evicts mapped memory to make room for holders, and holds back their grants and answers until it is made. */
export class Room {
  /** The processes that have, or have had, mapped memory on each GPU. */
  private readonly occupants = new Map<string, Occupant[]>();
  private reservations: Reservation[] = [];
  private lastEviction = 0;

  constructor(
    private readonly turns: Turns,
    private readonly notify: (notice: Notice) => void,
    /** Called when a tenant's footprints are out of date. */
    private readonly refresh: (tenant: Tenant) => void,
  ) {}

  get isInUse(): boolean {
    return this.occupants.size > 0;
  }

  setUsage(client: Client, gpu: string, { mapped = 0, evicted = 0 }: GpuUsage, now: number): void {
    let residency = client.residency.get(gpu);
    if (!residency) {
      if (mapped === 0) return;
      client.residency.set(gpu, (residency = new Residency()));
      this.occupants.set(gpu, [...(this.occupants.get(gpu) ?? []), { client, residency }]);
    }
    const copied = residency.update(mapped, Math.min(evicted, mapped), client.turn !== undefined, now);
    if (copied.evicted > 0) this.notify({ type: 'copied', direction: 'out', bytes: copied.evicted });
    if (copied.restored > 0) this.notify({ type: 'copied', direction: 'in', bytes: copied.restored });
  }

  finishEviction(client: Client, gpu: string, id: number, why: EvictionRefusal | undefined, now: number): void {
    const outcome = client.residency.get(gpu)?.finishEviction(id, why, now);
    if (outcome) this.notify({ type: 'eviction', tenant: client.tenant.id, gpu, outcome });
  }

  /** False if the reservation must be answered at once. */
  hold(reservation: Reservation): boolean {
    const held = this.reservations.filter(({ client }) => client === reservation.client);
    if (held.length < MAX_HELD_ANSWERS) this.reservations.push(reservation);
    return held.length < MAX_HELD_ANSWERS;
  }

  forget(gone: Client): void {
    this.reservations = this.reservations.filter(({ client }) => client !== gone);
    for (const gpu of gone.residency.keys()) {
      const rest = this.occupants.get(gpu)?.filter(({ client }) => client !== gone) ?? [];
      if (rest.length > 0) this.occupants.set(gpu, rest);
      else this.occupants.delete(gpu);
    }
  }

  /** Decides whose memory cannot be moved. Returns the next deadline. */
  review(now: number, graceMs: number): number {
    let deadline = Infinity;
    for (const [gpu, occupants] of this.occupants) {
      for (const { client, residency } of occupants) {
        const before = residency.obstacle;
        deadline = Math.min(deadline, residency.review(now, graceMs));
        if (residency.obstacle === before) continue;
        this.refresh(client.tenant);
        if (residency.obstacle !== 'unanswered') continue;
        this.notify({ type: 'eviction', tenant: client.tenant.id, gpu, outcome: 'unanswered' });
      }
    }
    return deadline;
  }

  /** Returns the reservations that it answered without asking for a turn, and the next deadline. */
  make(cycle: RoomCycle): { answered: Reservation[]; clocksChanged: boolean; deadline: number } {
    const { admitted, deadline } = admitProcesses(cycle, cycle.settings.quantumMs);
    const deadlines = [deadline];
    // 1. A process that has no turn must take one before it allocates what there is no room for.
    this.reservations = this.reservations.filter((reservation) =>
      reservation.short ? this.widen(reservation, admitted, cycle) : !this.postpone(reservation, admitted, cycle),
    );

    // 2. Evict what does not fit.
    const unsettled = new Set<string>();
    for (const gpu of this.occupants.keys()) {
      const { underWay, retryAt } = this.evictOn(gpu, admitted, cycle);
      if (underWay) unsettled.add(gpu);
      deadlines.push(retryAt);
    }
    const mustWait = (tenant: Tenant, gpus: readonly string[], since: number): boolean => {
      if (!gpus.some((gpu) => unsettled.has(gpu) || this.awaitsDrain(tenant, gpu, admitted, cycle))) return false;
      const limit = since + 2 * cycle.settings.graceMs + longestCopyMs(cycle.capacity.sizeOf(tenant));
      if (limit > cycle.now) deadlines.push(limit);
      return limit > cycle.now;
    };

    // 3. Send the grants and the answers that have their room, or will get no more.
    for (const { tenant, start } of this.turns.running()) {
      const clients = [...tenant.clients].filter((client) => admitted.has(client));
      const gpus = clients.flatMap(({ usage }) => [...usage.keys()]);
      const since = Math.max(start, Math.min(...clients.map(({ askedAt }) => askedAt)));
      if (clients.length > 0 && !mustWait(tenant, gpus, since)) this.grant(tenant, clients, admitted, cycle);
    }
    const answered = this.reservations.filter((reservation) => {
      const { client, gpu, raises, since } = reservation;
      if (cycle.recovering && raises.mapped > 0) return false;
      const needsRoom = this.isRunning(client) || (!client.evicts && raises.unswappable > 0);
      return !needsRoom || !mustWait(client.tenant, [gpu], since);
    });
    this.reservations = this.reservations.filter((reservation) => !answered.includes(reservation));
    this.turns.effects.push(...answered.map(({ answer }) => answer));

    // 4. Stop the clocks of the turns that wait for copies.
    let clocksChanged = false;
    for (const { tenant, clock } of this.turns.held.values()) {
      const { delayMs } = clock;
      const waits = this.reservations.some(({ client }) => client.tenant === tenant && client.turn !== undefined);
      clock.setStopped(waits || tenant.some(isRestoring), cycle.now);
      clocksChanged ||= clock.delayMs !== delayMs;
    }
    return { answered, clocksChanged, deadline: Math.min(...deadlines) };
  }

  private isRunning(client: Client): boolean {
    return client.turn !== undefined && !this.turns.held.get(client.tenant)?.yielding;
  }

  private shortageOn(gpu: string, admitted: ReadonlySet<Client>, { capacity, settings }: RoomCycle): Shortage {
    if (!capacity.knows(gpu)) return { physical: 0, total: 0 };
    let physical = -capacity.freeOn(gpu);
    for (const { client, residency } of this.occupants.get(gpu) ?? []) {
      const { demand, resident, stuck } = residency;
      physical += admitted.has(client) || this.isRunning(client) ? demand : resident - stuck;
    }
    // With anti-thrashing off, managed memory is left to the driver.
    const holders = settings.antiThrash === 'off' ? [] : this.turns.running();
    return { physical, total: holders.reduce((sum, { tenant }) => sum + managedDemandOf(tenant, gpu), physical) };
  }

  /** Answers with `room=0` if the process must take a turn first. */
  private postpone(reservation: Reservation, admitted: ReadonlySet<Client>, cycle: RoomCycle): boolean {
    const { client, gpu, raises, answer } = reservation;
    if (!client.evicts || this.isRunning(client) || raises.mapped + raises.unswappable === 0) return false;
    const { physical, total } = this.shortageOn(gpu, admitted, cycle);
    const own = client.residency.get(gpu);
    const inTheWay = this.occupants.get(gpu)?.some(({ residency }) => residency !== own && residency.resident > 0);
    const crowdsHolders = total > Math.max(physical, 0) || own?.eviction !== undefined;
    if (!(physical > 0 && inTheWay) && !(raises.mapped > 0 && crowdsHolders)) return false;
    own?.postpone(raises.mapped);
    this.refresh(client.tenant);
    this.turns.effects.push({ ...answer, room: false });
    return true;
  }

  /** Makes room for memory that the lock cannot see. False, after an answer with `room=0`, if there is none to make. */
  private widen(reservation: Reservation, admitted: ReadonlySet<Client>, cycle: RoomCycle): boolean {
    const { client, gpu, answer } = reservation;
    const own = client.residency.get(gpu);
    const spare = -this.shortageOn(gpu, admitted, cycle).physical;
    const canEvict = this.evictableOn(gpu, admitted).some(({ residency }) => residency.resident > residency.stuck);
    if (own && this.isRunning(client) && reservation.short !== 'widened' && spare >= 0 && canEvict) {
      reservation.short = 'widened';
      own.widenMargin(spare);
      this.refresh(client.tenant);
    }
    if (reservation.short === 'widened' && this.isRunning(client)) return true;
    this.turns.effects.push({ ...answer, room: false });
    return false;
  }

  private evictableOn(gpu: string, admitted: ReadonlySet<Client>): Occupant[] {
    return this.occupants.get(gpu)?.filter(({ client }) => client.turn === undefined && !admitted.has(client)) ?? [];
  }

  private evictOn(
    gpu: string,
    admitted: ReadonlySet<Client>,
    cycle: RoomCycle,
  ): { underWay: boolean; retryAt: number } {
    const idle = this.evictableOn(gpu, admitted);
    const plan = planEvictions(this.shortageOn(gpu, admitted, cycle).total, idle, this.turns, cycle.now);
    for (const { client, residency, target } of plan.start) {
      const id = ++this.lastEviction;
      residency.startEviction(id, target, cycle.now);
      this.turns.effects.push({ type: 'evict', client: client.id, id, gpu, resident: target });
    }
    return plan;
  }

  /** True if the room that the tenant lacks can be made once another tenant has drained. */
  private awaitsDrain(tenant: Tenant, gpu: string, admitted: ReadonlySet<Client>, cycle: RoomCycle): boolean {
    const drains = ({ client, residency }: Occupant): boolean =>
      client.tenant !== tenant && client.turn !== undefined && !this.isRunning(client) && residency.resident > 0;
    return Boolean(this.occupants.get(gpu)?.some(drains)) && this.shortageOn(gpu, admitted, cycle).physical > 0;
  }

  private grant(tenant: Tenant, clients: readonly Client[], admitted: ReadonlySet<Client>, cycle: RoomCycle): void {
    for (const [gpu, residency] of clients.flatMap((client) => [...client.residency])) {
      residency.spareAtGrant = -this.shortageOn(gpu, admitted, cycle).physical;
      this.turns.held
        .get(tenant)
        ?.clock.allow(longestCopyMs(residency.evicted), longestCopyMs(cycle.capacity.sizeOf(tenant)));
    }
    this.turns.grant(tenant, clients, cycle.now);
    if (this.isInUse) this.refresh(tenant);
  }
}
