// A collective's kernels finish only once every rank has launched its own, so a yield can leave some ranks waiting for
// launches that the others now hold back. The ranks that have drained go on in steps until all have drained at once.
import type { ClientId } from './events.js';
import type { Client, Turn } from './tenant.js';
import type { Turns } from './turns.js';

/** A drain that has lasted this long may be waiting for a sibling. */
const FIRST_PATIENCE_MS = 20;
const MAX_SETTLE_MS = 20;
/** Slow growth bounds how far a rank overtakes the others: by a third of the way that it had to go. */
const STEP_GROWTH = 4 / 3;
const MAX_STEP_CALLS = 1024;
/** No step is meant to end this close to the revocation. */
const MARGIN_MS = 100;

/** One process's part in a stop. */
interface Member {
  /** When its present drain began: at the yield, or with its last step. */
  drainingSince?: number;
  drainedAt: number;
  longestDrainMs: number;
  /** `stepSize` at its last step, or 0 before the first. */
  step: number;
  unblocked?: boolean;
}

/** Mapped memory returns only with a turn of its own, for which room is made. */
const isResident = ({ residency }: Client): boolean =>
  [...residency.values()].every(({ evicted, eviction }) => evicted === 0 && !eviction);

/** Brings the processes of one yielding tenant to a halt. */
class Stop {
  private readonly members = new Map<Client, Member>();
  private patienceMs = FIRST_PATIENCE_MS;
  /** In calls, before rounding down. */
  private stepSize = 1;

  constructor(
    private readonly turn: Turn,
    private readonly turns: Turns,
  ) {}

  /** Returns the next deadline. */
  advance(now: number, graceEnd: number, lacksRoom: WeakSet<Client>): number {
    this.observe(now);
    const stuckAt = this.oldestDrain() + this.patienceMs;
    let deadline = Infinity;
    for (const [client, member] of this.members) {
      if (!client.waiting || lacksRoom.has(client) || !isResident(client)) continue;
      if (client.turn !== undefined) {
        this.unblock(client, client.turn, member, graceEnd - now);
        continue;
      }
      // A collective ends on all ranks together, so the releases of the others get a moment to arrive.
      const due = Math.max(stuckAt, member.drainedAt + Math.min(this.patienceMs / 4, MAX_SETTLE_MS), now);
      if (due + member.longestDrainMs + MARGIN_MS >= graceEnd) continue;
      if (due > now) deadline = Math.min(deadline, due);
      else this.step(client, member, now);
    }
    return deadline;
  }

  private oldestDrain(): number {
    return Math.min(...[...this.members.values()].map(({ drainingSince = Infinity }) => drainingSince));
  }

  private observe(now: number): void {
    const { clients } = this.turn.tenant;
    for (const client of this.members.keys()) if (!clients.has(client)) this.members.delete(client);
    for (const client of clients) {
      const member = this.members.get(client) ?? { drainedAt: now, longestDrainMs: 0, step: 0 };
      this.members.set(client, member);
      if (client.turn !== undefined) member.drainingSince ??= now;
      else if (member.drainingSince !== undefined) this.onDrained(member, member.drainingSince, now);
    }
  }

  private onDrained(member: Member, since: number, now: number): void {
    const tookMs = now - since;
    member.drainingSince = undefined;
    member.drainedAt = now;
    member.longestDrainMs = Math.max(member.longestDrainMs, tookMs);
    if (tookMs < this.patienceMs) {
      // A step from before the steps last started again says nothing about the next.
      if (member.step === this.stepSize) this.stepSize = Math.min(this.stepSize * STEP_GROWTH, MAX_STEP_CALLS);
    } else if (since < this.oldestDrain()) {
      // The others have caught up with it, and may have gone too far.
      this.stepSize = 1;
      // A single call may merely have been slow. Without more patience, processes that have nothing to do with each
      // other would go on in turns.
      if (Math.floor(member.step) === 1) this.patienceMs = 1.5 * tookMs;
    }
  }

  /** A library that does not know `calls` lets its waiting calls through, and then obeys the yield. */
  private step(client: Client, member: Member, now: number): void {
    member.step = this.stepSize;
    member.drainingSince = now;
    member.unblocked = false;
    this.turns.step(client, Math.floor(member.step));
  }

  /** A process with several GPUs may be waiting for itself. Only its library can see which of them have drained. */
  private unblock(client: Client, turn: number, member: Member, leftMs: number): void {
    if (member.unblocked || client.usage.size < 2) return;
    member.unblocked = true;
    this.turns.effects.push({ type: 'unblock', client: client.id, turn, ms: Math.floor(leftMs / 2) });
  }
}

/** The stops that are under way. None of them moves the end of its grace period. */
export class JointStops {
  private readonly stops = new WeakMap<Turn, Stop>();
  /** The processes that were told to take a turn before they allocate. A step makes no room for them. */
  private readonly lacksRoom = new WeakSet<Client>();

  constructor(
    private readonly turns: Turns,
    private readonly clients: ReadonlyMap<ClientId, Client>,
  ) {}

  /** Call at the end of each scheduling cycle. Returns the next deadline. */
  advance(now: number, graceEnd: (turn: Turn) => number): number {
    this.noteRoom();
    let deadline = Infinity;
    for (const turn of this.turns.held.values()) {
      if (!turn.yielding) continue;
      const stop = this.stops.get(turn) ?? new Stop(turn, this.turns);
      this.stops.set(turn, stop);
      deadline = Math.min(deadline, stop.advance(now, graceEnd(turn), this.lacksRoom));
    }
    return deadline;
  }

  private noteRoom(): void {
    for (const effect of this.turns.effects) {
      const client = 'client' in effect ? this.clients.get(effect.client) : undefined;
      if (client && effect.type === 'grant') this.lacksRoom.delete(client);
      else if (client && effect.type === 'reserved' && effect.room === false) this.lacksRoom.add(client);
    }
  }
}
