import type { Effect, EndedTurn, TurnEnding } from './events.js';
import { ProgressMeter } from './progress-meter.js';
import { RevocationPenalty } from './revocation-penalty.js';
import {
  hasEvicted,
  isGranted,
  isWaiting,
  type Client,
  type Paging,
  type Tenant,
  type TurnTerms,
  type Turn,
  type Wait,
} from './tenant.js';
import { TurnClock } from './turn-clock.js';

export interface TurnStart {
  terms: TurnTerms;
  paging: Paging;
  overtaken: readonly Wait[];
}

const ALREADY_RUNNING: TurnStart = { terms: { kind: 'long', usedMs: 0 }, paging: 'none', overtaken: [] };

/** Records who holds and who waits, and queues the messages that tell clients of a change. It makes no decisions. */
export class Turns {
  readonly held = new Map<Tenant, Turn>();
  /** In order of arrival. A tenant whose last turn still drains can be here too. */
  readonly waits = new Map<Tenant, Wait>();
  readonly penalty = new RevocationPenalty();
  readonly effects: Effect[] = [];
  private lastNumber = 0;
  private lastRequest = 0;

  constructor(private readonly onEnd: (tenant: Tenant, turn: EndedTurn) => void) {}

  nextNumber(): number {
    return ++this.lastNumber;
  }

  /** The turns that have not been asked to yield. */
  running(): Turn[] {
    return [...this.held.values()].filter((turn) => !turn.yielding);
  }

  /** A tenant for which room is still being made counts as waiting. */
  stateOf(tenant: Tenant): { holdingSince: number | undefined; yielding: boolean; waitingSince: number | undefined } {
    const turn = this.held.get(tenant);
    const wait = this.waits.get(tenant) ?? (turn?.opened ? undefined : turn?.wait);
    return {
      holdingSince: turn?.opened ? turn.start : undefined,
      yielding: turn?.yielding !== undefined,
      waitingSince: wait?.since,
    };
  }

  /** A process whose tenant is running joins that turn, and needs no place in the queue. */
  request(client: Client, now: number): void {
    const { tenant } = client;
    const turn = this.held.get(tenant);
    if (!client.waiting) [client.askedAt, client.askedAs] = [now, ++this.lastRequest];
    client.waiting = true;
    tenant.gaps.end(now);
    if (turn) turn.idleSince = undefined;
    if ((!turn || turn.yielding) && !this.waits.has(tenant)) this.waits.set(tenant, { tenant, since: now });
  }

  withdraw(client: Client): void {
    client.waiting = false;
    if (!isWaiting(client.tenant)) this.waits.delete(client.tenant);
  }

  /** Takes the tenant out of the queue. Its processes wait on until `grant`. */
  begin(tenant: Tenant, now: number, { terms, paging, overtaken } = ALREADY_RUNNING): void {
    const draining = this.held.get(tenant);
    if (draining?.yielding) this.end(draining, now, draining.yielding.why);
    const wait = this.waits.get(tenant);
    this.waits.delete(tenant);
    tenant.credit.usedMs = undefined;
    const footprintsAtStart = tenant.footprints;
    this.held.set(tenant, {
      tenant,
      start: now,
      opened: false,
      wait,
      clock: new TurnClock(),
      terms,
      paging,
      gpus: new Set(),
      overtaken: new Set(overtaken),
      footprintsAtStart,
    });
  }

  /** Lets these processes of a holder run. */
  grant(tenant: Tenant, clients: readonly Client[], now: number): void {
    const turn = this.held.get(tenant);
    if (!turn) return;
    const opens = !turn.opened;
    if (opens) {
      tenant.waitedMs += now - (turn.wait?.since ?? now);
      [turn.start, turn.opened] = [now, true];
      turn.carriedMs = tenant.gaps.carryInto(turn.wait?.since === now && turn.paging === 'none', now);
    }
    for (const client of clients) {
      client.waiting = false;
      client.turn = this.nextNumber();
      client.meter = new ProgressMeter(now);
      client.openedTurn = opens;
      client.restoringSince = hasEvicted(client) ? now : undefined;
      for (const residency of client.residency.values()) residency.onGrant();
      const prefetch = opens && turn.paging === 'prefetch';
      this.effects.push({ type: 'grant', client: client.id, turn: client.turn, ...(prefetch && { prefetch }) });
    }
  }

  /** Tells a process that runs without the lock to yield. Nobody waits for it, or `resume` could block other tenants. */
  dismiss(client: Client): void {
    const turn = this.nextNumber();
    this.withdraw(client);
    for (const residency of client.residency.values()) residency.onGrant();
    this.effects.push({ type: 'grant', client: client.id, turn }, { type: 'yield', client: client.id, turn });
  }

  /** Lets a process of a yielding tenant make a few more calls, after which it drains again. */
  step(client: Client, calls: number): void {
    const turn = this.nextNumber();
    this.withdraw(client);
    client.turn = turn;
    client.meter = undefined;
    for (const residency of client.residency.values()) residency.onGrant();
    this.effects.push({ type: 'grant', client: client.id, turn, calls }, { type: 'yield', client: client.id, turn });
  }

  askToYield(tenant: Tenant, now: number, why: TurnEnding): void {
    const held = this.held.get(tenant);
    if (!held || held.yielding) return;
    held.yielding = { since: now, stoppedMs: held.clock.stoppedFor(now), why };
    if (isWaiting(tenant)) this.requeue(held, now);
    if (!isGranted(tenant)) this.end(held, now, why);
    for (const { id, turn } of tenant.clients) {
      if (turn !== undefined) this.effects.push({ type: 'yield', client: id, turn });
    }
  }

  release(client: Client, number: number, now: number): void {
    const asked = this.held.get(client.tenant)?.yielding !== undefined;
    if (number === client.turn) for (const residency of client.residency.values()) residency.onRelease(asked);
    const last = number === client.turn && this.endGrant(client, now, 'idle');
    // A release after the revocation shows that the process was draining slowly, and was not hung.
    if (last || number === client.revokedTurn) this.penalty.clear(client.tenant.id);
  }

  /** Ends the process's grant. True if that ended its tenant's turn, or left it idle. */
  endGrant(client: Client, now: number, why: 'idle' | 'disconnected'): boolean {
    client.turn = undefined;
    client.ranAt = now;
    const held = this.held.get(client.tenant);
    if (!held || isGranted(client.tenant)) return false;
    if (!held.yielding && isWaiting(client.tenant)) return false;
    if (why === 'idle' && !held.yielding) {
      if (held.opened && !held.hasRested) client.tenant.shortTurns.record(held.paging, now - held.start);
      [held.idleSince, held.hasRested] = [now, true];
      client.tenant.gaps.begin(now);
    } else if (held.idleSince === undefined) this.end(held, now, why === 'idle' ? (held.yielding?.why ?? why) : why);
    else if (client.tenant.clients.size === 1) this.endIdle(held, now);
    return true;
  }

  endIdle(turn: Turn, now: number): void {
    this.end(turn, now, 'idle');
  }

  revoke(turn: Turn, now: number): void {
    for (const client of turn.tenant.clients) {
      client.revokedTurn = client.turn;
      client.turn = undefined;
    }
    this.penalty.add(turn.tenant.id);
    this.end(turn, now, 'revoked');
  }

  /** A tenant that has had no grant yet gets its old place back. */
  private requeue({ tenant, opened, wait }: Turn, now: number): void {
    const waits = [...this.waits.values(), !opened && wait ? wait : { tenant, since: now }];
    this.waits.clear();
    for (const each of waits.sort((a, b) => a.since - b.since)) this.waits.set(each.tenant, each);
  }

  private end({ tenant, gpus, start, opened, paging, hasRested }: Turn, end: number, why: TurnEnding): void {
    this.held.delete(tenant);
    if (!opened && why !== 'revoked') return;
    const ended = { tenant: tenant.id, gpus: [...gpus], start, end, why };
    this.effects.push({ type: 'ended', ...ended });
    // A tenant that had to be preempted is busy, however soon it first paused, and a trial of faults would cost it dearly.
    if (!hasRested || why === 'preempted') tenant.shortTurns.record(paging, Infinity);
    tenant.pauses = hasRested === true;
    this.onEnd(tenant, ended);
  }
}
