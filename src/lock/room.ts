import type { Capacity } from './capacity.js';
import type { EvictionRefusal, GpuUsage, Notice } from './events.js';
import { planEvictions, type EvictionPlan } from './eviction.js';
import { Occupancy, type Occupant } from './occupancy.js';
import type { Cycle } from './queue.js';
import { canEvictFor, canWiden, needsTurn, raisedBy, waitsForRoom, type Reservation } from './reservation.js';
import { longestCopyMs, Residency } from './residency.js';
import type { LockSettings } from './settings.js';
import { admitProcesses } from './siblings.js';
import { isRestoring, type Client, type Tenant, type Turn } from './tenant.js';
import type { Turns } from './turns.js';

/** A process that sends more reservations than this without waiting gets its answers at once. */
const MAX_HELD_ANSWERS = 64;

export interface RoomCycle extends Cycle {
  settings: LockSettings;
  /** The daemon has just started, so it may not know of all the memory yet. */
  recovering: boolean;
  slackBytes: number;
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

  occupantsOf(gpu: string): readonly Occupant[] {
    return this.occupants.get(gpu) ?? [];
  }

  setUsage(client: Client, gpu: string, { mapped = 0, evicted = 0 }: GpuUsage, now: number): void {
    if (mapped === 0 && !client.residency.has(gpu)) return;
    const residency = this.residencyOf(client, gpu);
    const copied = residency.update(mapped, Math.min(evicted, mapped), client.turn !== undefined, now);
    if (copied.evicted > 0) this.notify({ type: 'copied', direction: 'out', bytes: copied.evicted });
    if (copied.restored > 0) this.notify({ type: 'copied', direction: 'in', bytes: copied.restored });
  }

  finishEviction(client: Client, gpu: string, id: number, why: EvictionRefusal | undefined, now: number): void {
    const outcome = client.residency.get(gpu)?.finishEviction(id, why, now);
    if (outcome) this.notify({ type: 'eviction', tenant: client.tenant.id, gpu, outcome });
  }

  /** Answers a reservation, or leaves that to `make` if it may need room. */
  reserve(reservation: Reservation, capacity: Capacity): void {
    const { client, answer, short } = reservation;
    const held = this.reservations.filter((each) => each.client === client).length;
    if (!answer.ok || (raisedBy(reservation) === 0 && !short) || held >= MAX_HELD_ANSWERS) {
      this.turns.effects.push(answer);
      return;
    }
    this.reservations.push(reservation);
    const { clock } = this.turns.held.get(client.tenant) ?? {};
    clock?.allow(longestCopyMs(raisedBy(reservation)), longestCopyMs(capacity.sizeOf(client.tenant)));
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

  /** Returns the reservations that it answered without `room=0`, and the next deadline. */
  make(cycle: RoomCycle): { answered: Reservation[]; changed: boolean; deadline: number } {
    const { settings, capacity, now } = cycle;
    const { admitted, deadline } = admitProcesses(cycle, settings.quantumMs);
    const occupancy = new Occupancy(this.occupants, admitted, cycle, settings.antiThrash);
    const deadlines = [deadline];
    // The holders may no longer fit together once a margin has grown, so the cycle then starts again.
    const refused = this.reservations.find((reservation) => canWiden(reservation, occupancy));
    if (refused) {
      this.widen(refused, occupancy);
      return { answered: [], changed: true, deadline };
    }
    // 1. Turn away the reservations for which no room will be made now.
    this.reservations = this.reservations.filter((reservation) => !this.turnAway(reservation, occupancy));

    // 2. Evict what does not fit.
    const unsettled = new Set<string>();
    for (const gpu of this.occupants.keys()) {
      const { underWay, retryAt } = this.evictOn(gpu, occupancy, cycle);
      if (underWay) unsettled.add(gpu);
      deadlines.push(retryAt);
    }
    const mustWait = (tenant: Tenant, gpus: readonly string[], since: number): boolean => {
      if (!gpus.some((gpu) => unsettled.has(gpu) || occupancy.awaitsDrain(tenant, gpu))) return false;
      const limit = since + 2 * settings.graceMs + longestCopyMs(capacity.sizeOf(tenant));
      if (limit > now) deadlines.push(limit);
      return limit > now;
    };

    // 3. Send the grants and the answers that have their room, or will get no more.
    for (const turn of this.turns.running()) {
      const clients = [...turn.tenant.clients].filter((client) => admitted.has(client));
      const gpus = clients.flatMap(({ usage }) => [...usage.keys()]);
      const since = Math.max(turn.start, Math.min(...clients.map(({ askedAt }) => askedAt)));
      if (clients.length > 0 && !mustWait(turn.tenant, gpus, since)) this.grant(turn, clients, occupancy, cycle);
    }
    const answered = this.reservations.filter((reservation) => {
      const { client, gpu, raises, since } = reservation;
      if (cycle.recovering && raises.mapped > 0) return false;
      return !waitsForRoom(reservation, occupancy) || !mustWait(client.tenant, [gpu], since);
    });
    this.reservations = this.reservations.filter((reservation) => !answered.includes(reservation));
    this.turns.effects.push(...answered.map(({ answer }) => answer));

    // 4. Stop the clocks of the turns that wait for copies.
    return { answered, changed: this.setClocks(now), deadline: Math.min(...deadlines) };
  }

  private residencyOf(client: Client, gpu: string): Residency {
    let residency = client.residency.get(gpu);
    if (!residency) {
      client.residency.set(gpu, (residency = new Residency()));
      this.occupants.set(gpu, [...this.occupantsOf(gpu), { client, residency }]);
    }
    return residency;
  }

  private widen(reservation: Reservation, occupancy: Occupancy): void {
    const { client, gpu } = reservation;
    reservation.short = 'widened';
    this.residencyOf(client, gpu).widenMargin(-occupancy.shortageOn(gpu).physical);
    this.refresh(client.tenant);
  }

  /** True if it answered with `room=0`. */
  private turnAway(reservation: Reservation, occupancy: Occupancy): boolean {
    const { client, gpu, raises, answer } = reservation;
    const own = client.residency.get(gpu);
    const running = occupancy.isRunning(client);
    const stays = reservation.short ? reservation.short === 'widened' && running : !needsTurn(reservation, occupancy);
    if (stays) return false;
    own?.postpone(raises.mapped);
    this.refresh(client.tenant);
    // A turn is no help to a process that the driver has refused, if there is nothing to evict.
    const ok = !reservation.short || running || canEvictFor(reservation, occupancy);
    this.turns.effects.push({ ...answer, ok, room: false });
    return true;
  }

  private evictOn(gpu: string, occupancy: Occupancy, { now, slackBytes }: RoomCycle): EvictionPlan {
    const plan = planEvictions(occupancy.bytesToEvict(gpu, slackBytes), occupancy.evictableOn(gpu), this.turns, now);
    for (const { client, residency, target } of plan.start) {
      const id = ++this.lastEviction;
      residency.startEviction(id, target, now);
      this.turns.effects.push({ type: 'evict', client: client.id, id, gpu, resident: target });
    }
    return plan;
  }

  private grant({ tenant, clock }: Turn, clients: readonly Client[], occupancy: Occupancy, cycle: Cycle): void {
    for (const [gpu, residency] of clients.flatMap((client) => [...client.residency])) {
      residency.spareAtGrant = -occupancy.shortageOn(gpu).physical;
      clock.allow(longestCopyMs(residency.evicted), longestCopyMs(cycle.capacity.sizeOf(tenant)));
    }
    this.turns.grant(tenant, clients, cycle.now);
    if (this.isInUse) this.refresh(tenant);
  }

  /** True if that moved the end of a turn. */
  private setClocks(now: number): boolean {
    let changed = false;
    for (const { tenant, clock } of this.turns.held.values()) {
      const { delayMs } = clock;
      const waits = this.reservations.some(({ client }) => client.tenant === tenant && client.turn !== undefined);
      clock.setStopped(waits || tenant.some(isRestoring), now);
      changed ||= clock.delayMs !== delayMs;
    }
    return changed;
  }
}
