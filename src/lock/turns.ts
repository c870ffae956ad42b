import type { Effect, EndedTurn, TurnEnding } from './events.js';
import { ProgressMeter } from './progress-meter.js';
import { RevocationPenalty } from './revocation-penalty.js';
import type { Client, Paging, Tenant, TurnTerms, Turn, Wait } from './tenant.js';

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

  constructor(private readonly onEnd: (tenant: Tenant, turn: EndedTurn) => void) {}

  /** The turns that have not been asked to yield. */
  running(): Turn[] {
    return [...this.held.values()].filter((turn) => !turn.yielding);
  }

  request(client: Client, now: number): void {
    const { tenant } = client;
    const turn = this.held.get(tenant);
    client.waiting = true;
    if (turn && !turn.yielding) this.grant(client, now);
    else if (!this.waits.has(tenant)) this.waits.set(tenant, { tenant, since: now });
  }

  withdraw(client: Client): void {
    client.waiting = false;
    if (!client.tenant.some(({ waiting }) => waiting)) this.waits.delete(client.tenant);
  }

  begin(tenant: Tenant, now: number, { terms, paging, overtaken } = ALREADY_RUNNING): void {
    const draining = this.held.get(tenant);
    if (draining?.yielding) this.end(draining, now, draining.yielding.why);
    tenant.waitedMs += now - (this.waits.get(tenant)?.since ?? now);
    this.waits.delete(tenant);
    tenant.credit.usedMs = undefined;
    const footprintsAtStart = tenant.footprints;
    this.held.set(tenant, {
      tenant,
      start: now,
      terms,
      paging,
      gpus: new Set(),
      overtaken: new Set(overtaken),
      footprintsAtStart,
    });
    for (const client of tenant.clients) if (client.waiting) this.grant(client, now, paging);
  }

  /** Tells a process that runs without the lock to yield. Nobody waits for it, or `resume` could block other tenants. */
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
    const last = number === client.turn && this.endGrant(client, now, 'idle');
    // A release after the revocation shows that the process was draining slowly, and was not hung.
    if (last || number === client.revokedTurn) this.penalty.clear(client.tenant.id);
  }

  /** Ends the process's grant. True if that ended its tenant's turn. */
  endGrant(client: Client, now: number, why: 'idle' | 'disconnected'): boolean {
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
    this.penalty.add(turn.tenant.id);
    this.end(turn, now, 'revoked');
  }

  /** `paging` is absent for a process that joins a turn under way. */
  private grant(client: Client, now: number, paging?: Paging): void {
    client.waiting = false;
    client.turn = ++this.lastNumber;
    client.meter = new ProgressMeter(now);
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
