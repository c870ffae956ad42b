import type { Effect, EndedTurn, TurnEnding } from './events.js';
import { Meter } from './progress-meter.js';
import { Strikes } from './revocation-penalty.js';
import type { Client, Paging, Tenant, Terms, Turn, Wait } from './tenant.js';

export interface Opening {
  terms: Terms;
  paging: Paging;
  passed: readonly Wait[];
}

const ALREADY_RUNNING: Opening = { terms: { kind: 'long', usedMs: 0 }, paging: 'none', passed: [] };

/** Who holds and who waits, and what clients must be told when that changes. It decides nothing. */
export class Turns {
  readonly held = new Map<Tenant, Turn>();
  /** In order of arrival. A tenant whose last turn still drains can be here too. */
  readonly waits = new Map<Tenant, Wait>();
  readonly strikes = new Strikes();
  readonly effects: Effect[] = [];
  private lastNumber = 0;

  constructor(private readonly onEnd: (tenant: Tenant, turn: EndedTurn) => void) {}

  /** The turns that have not been asked to yield. */
  running(): Turn[] {
    return [...this.held.values()].filter((turn) => !turn.yielding);
  }

  request(client: Client, now: number): void {
    const { tenant } = client;
    const turn = this.held.get(tenant);
    client.wanting = true;
    if (turn && !turn.yielding) this.grant(client, now);
    else if (!this.waits.has(tenant)) this.waits.set(tenant, { tenant, since: now });
  }

  withdraw(client: Client): void {
    client.wanting = false;
    if (!client.tenant.some(({ wanting }) => wanting)) this.waits.delete(client.tenant);
  }

  begin(tenant: Tenant, now: number, { terms, paging, passed } = ALREADY_RUNNING): void {
    const draining = this.held.get(tenant);
    if (draining?.yielding) this.end(draining, now, draining.yielding.why);
    tenant.waitedMs += now - (this.waits.get(tenant)?.since ?? now);
    this.waits.delete(tenant);
    tenant.habit.usedMs = undefined;
    const footprintsAtStart = tenant.footprints;
    this.held.set(tenant, {
      tenant,
      start: now,
      terms,
      paging,
      gpus: new Set(),
      passed: new Set(passed),
      footprintsAtStart,
    });
    for (const client of tenant.clients) if (client.wanting) this.grant(client, now, paging);
  }

  /** Stops a process that is running out of turn. Nobody waits for it, or saying so would be a way to block others. */
  dismiss(client: Client): void {
    const turn = ++this.lastNumber;
    this.withdraw(client);
    this.effects.push({ type: 'grant', client: client.id, turn }, { type: 'yield', client: client.id, turn });
  }

  askToYield(tenant: Tenant, now: number, why: TurnEnding): void {
    const held = this.held.get(tenant);
    if (!held || held.yielding) return;
    held.yielding = { since: now, why };
    for (const { id, turn } of tenant.clients) {
      if (turn !== undefined) this.effects.push({ type: 'yield', client: id, turn });
    }
  }

  release(client: Client, number: number, now: number): void {
    const last = number === client.turn && this.letGo(client, now, 'idle');
    // A late answer shows a slow drain rather than a deaf process.
    if (last || number === client.revokedTurn) this.strikes.clear(client.tenant.id);
  }

  /** True if that ended its tenant's turn. */
  letGo(client: Client, now: number, why: 'idle' | 'disconnected'): boolean {
    client.turn = undefined;
    const held = this.held.get(client.tenant);
    if (!held || client.tenant.some(({ turn }) => turn !== undefined)) return false;
    this.end(held, now, why === 'idle' ? (held.yielding?.why ?? why) : why);
    return true;
  }

  revoke(turn: Turn, now: number): void {
    for (const client of turn.tenant.clients) {
      client.revokedTurn = client.turn;
      client.turn = undefined;
    }
    this.strikes.add(turn.tenant.id);
    this.end(turn, now, 'revoked');
  }

  /** `paging` is absent for a process that joins a turn under way. */
  private grant(client: Client, now: number, paging?: Paging): void {
    client.wanting = false;
    client.turn = ++this.lastNumber;
    client.meter = new Meter(now);
    client.openedTurn = paging !== undefined;
    this.effects.push({
      type: 'grant',
      client: client.id,
      turn: client.turn,
      ...(paging === 'prefetch' && { prefetch: true }),
    });
  }

  private end({ tenant, gpus, start }: Turn, end: number, why: TurnEnding): void {
    this.held.delete(tenant);
    const ended = { tenant: tenant.id, gpus: [...gpus], start, end, why };
    this.effects.push({ type: 'ended', ...ended });
    this.onEnd(tenant, ended);
  }
}
