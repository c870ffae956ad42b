import { firstComeFirstServed } from './discipline.js';
import type { ClientEvent, ClientId, Declared, Effect, EndedTurn, LockEvent, LockStep, GpuUsage } from './events.js';
import { FeedbackQueue, learnHabit } from './feedback.js';
import { learnFrom } from './working-set-learning.js';
import { planPaging, Visits } from './paging.js';
import { Quanta, weightOf } from './quantum.js';
import { serveQueue, thinOut, type Pass } from './queue.js';
import { Recent } from './recent.js';
import { Room } from './capacity.js';
import type { LockSettings } from './settings.js';
import { bytesOf, bytesOnClaim, Tenant, type Client, type Footprint, type Habit } from './tenant.js';
import { Turns } from './turns.js';

export interface SchedulerOptions {
  settings: LockSettings;
  /** Milliseconds, never going back. */
  clock: () => number;
  /** For this long after the start, only processes that were running already get the lock. */
  recoveryMs?: number;
}

export interface TenantView {
  id: string;
  processes: number;
  limit: number | undefined;
  footprints: ReadonlyMap<string, Footprint>;
  holdingSince: number | undefined;
  yielding: boolean;
  waitingSince: number | undefined;
  /** Before the current wait. */
  waitedMs: number;
  weight: number;
  switchMs: number | undefined;
}

/** The lock, as a state machine: events in, effects and the next deadline out. docs/lock.md has its rules. */
export class LockScheduler {
  private readonly turns = new Turns((tenant, turn) => this.remember(tenant, turn));
  private readonly visits = new Visits();
  private readonly tenants = new Map<string, Tenant>();
  private readonly clients = new Map<ClientId, Client>();
  private readonly shares = new Map<string, Declared>();
  private readonly priorities = new Map<string, number>();
  private readonly habits = new Recent<Habit>();
  private readonly clock: () => number;
  private recoveredAt: number;
  private sizes: ReadonlyMap<string, number> = new Map();
  private settings: LockSettings;

  constructor({ settings, clock, recoveryMs = 0 }: SchedulerOptions) {
    this.settings = settings;
    this.clock = clock;
    this.recoveredAt = clock() + recoveryMs;
  }

  handle(event: LockEvent): LockStep {
    const now = this.clock();
    let answer: Effect | undefined;
    if (event.type === 'gpus') this.sizes = event.sizes;
    else if (event.type === 'recover') this.recoveredAt = now + event.ms;
    else if (event.type === 'settings') this.configure(event.settings);
    else if (event.type === 'share') this.record(event.tenant, event.share, event.priority);
    else if (event.type === 'connect') this.connect(event.client, event.tenant, event.declared);

    const client = 'client' in event ? this.clients.get(event.client) : undefined;
    if (client && 'client' in event && event.type !== 'connect') answer = this.apply(client, event, now);
    let deadline = this.settle(now, client?.tenant);
    if (event.type === 'resume' && client?.wanting) {
      this.turns.dismiss(client);
      deadline = this.settle(now, undefined);
    }
    // Last, so that a process hears of a yield before it can use the memory that caused it.
    if (answer) this.turns.effects.push(answer);
    return { effects: this.turns.effects.splice(0), deadline: deadline === Infinity ? undefined : deadline };
  }

  view(): { settings: LockSettings; tenants: TenantView[] } {
    const tenants = [...this.tenants.values()].map((tenant) => ({
      id: tenant.id,
      processes: tenant.clients.size,
      limit: tenant.limit,
      footprints: tenant.footprints,
      holdingSince: this.turns.held.get(tenant)?.start,
      yielding: this.turns.held.get(tenant)?.yielding !== undefined,
      waitingSince: this.turns.waits.get(tenant)?.since,
      waitedMs: tenant.waitedMs,
      weight: tenant.weight,
      switchMs: tenant.experience.switchMs,
    }));
    return { settings: this.settings, tenants };
  }

  private configure(settings: LockSettings): void {
    this.settings = settings;
    for (const tenant of this.tenants.values()) this.measure(tenant);
  }

  private measure(tenant: Tenant): void {
    tenant.weight = weightOf(this.priorities.get(tenant.id) ?? 0);
    tenant.measure(this.shares.get(tenant.id), this.settings.learnWorkingSets);
  }

  private room(): Room {
    return new Room(this.sizes, this.tenants.values(), this.settings.antiThrash);
  }

  private record(id: string, share: Declared | undefined, priority: number | undefined): void {
    if (share) this.shares.set(id, share);
    else this.shares.delete(id);
    if (priority) this.priorities.set(id, priority);
    else this.priorities.delete(id);
    const tenant = this.tenants.get(id);
    if (tenant) this.measure(tenant);
  }

  private connect(id: ClientId, tenantId: string, declared: Declared): void {
    const tenant = this.tenants.get(tenantId) ?? new Tenant(tenantId, this.habits.get(tenantId));
    const client = { id, tenant, declared, usage: new Map<string, GpuUsage>(), wanting: false };
    this.tenants.set(tenantId, tenant);
    this.clients.set(id, client);
    tenant.clients.add(client);
    this.measure(tenant);
  }

  private apply(client: Client, event: ClientEvent, now: number): Effect | undefined {
    switch (event.type) {
      case 'reserve':
        return { type: 'reserved', client: client.id, id: event.id, ...this.reserve(client, event.gpu, event.usage) };
      case 'report':
        this.setUsage(client, event.gpu, event.usage);
        break;
      case 'acquire':
        this.turns.request(client, now);
        break;
      case 'resume':
        this.resume(client, now);
        break;
      case 'release':
        this.turns.release(client, event.turn, now);
        break;
      case 'progress':
        if (event.turn === client.turn) this.learn(client, event.work, now);
        break;
      case 'disconnect':
        this.disconnect(client, now);
    }
    return undefined;
  }

  private resume(client: Client, now: number): void {
    const { turns } = this;
    turns.request(client, now);
    if (!client.wanting) return;
    if (now < this.recoveredAt) turns.begin(client.tenant, now);
    // Before the queue is served, or holders would yield for a waiter that is about to be dismissed.
    else if (!this.room().admits(client.tenant, [...turns.held.keys()])) turns.dismiss(client);
  }

  private reserve(client: Client, gpu: string, usage: GpuUsage): { ok: boolean; others: number } {
    const others = client.tenant.bytesOfOthers(client, gpu);
    const grows = bytesOf(usage) > bytesOf(client.usage.get(gpu));
    const { claim } = usage;
    const onClaim = claim ? bytesOnClaim(this.clients.values(), client, gpu, claim) : 0;
    const fits = (taken: number, limit = Infinity): boolean => taken + bytesOf(usage) <= limit;
    const ok = !grows || (fits(others, client.tenant.limit) && fits(onClaim, claim?.memory));
    if (ok) this.setUsage(client, gpu, usage);
    return { ok, others: claim ? onClaim : others };
  }

  private setUsage(client: Client, gpu: string, usage: GpuUsage): void {
    if (bytesOf(usage) > 0 || usage.contexts > 0) client.usage.set(gpu, usage);
    else client.usage.delete(gpu);
    this.measure(client.tenant);
  }

  private disconnect(client: Client, now: number): void {
    const { tenant } = client;
    this.turns.withdraw(client);
    this.turns.letGo(client, now, 'disconnected');
    this.clients.delete(client.id);
    tenant.clients.delete(client);
    this.measure(tenant);
    if (tenant.clients.size > 0) return;
    this.tenants.delete(tenant.id);
    this.habits.set(tenant.id, tenant.habit);
  }

  private learn(client: Client, work: number, now: number): void {
    const turn = this.turns.held.get(client.tenant);
    if (!turn) return;
    const shares = (other: Tenant): boolean => [...turn.gpus].some((gpu) => other.footprints.has(gpu));
    const company = [...this.turns.held.keys()].filter((other) => other !== client.tenant && shares(other));
    for (const tenant of learnFrom({ client, turn, work, company, room: this.room(), now })) this.measure(tenant);
  }

  private remember(tenant: Tenant, turn: EndedTurn): void {
    tenant.hasRun = true;
    this.visits.record(tenant, turn.gpus);
    learnHabit(tenant, turn, this.settings.quantumMs);
  }

  private serve(pass: Pass): number {
    const { turns, room, now } = pass;
    if (turns.waits.size === 0) return Infinity;
    const { queue, quantumMs, prefetch } = this.settings;
    const quanta = new Quanta(this.settings, room, new Set([...turns.held.keys(), ...turns.waits.keys()]));
    return serveQueue({
      ...pass,
      quantumMs,
      discipline:
        queue === 'fifo' ? firstComeFirstServed(quanta) : new FeedbackQueue(quanta, turns.held, quantumMs, now),
      pagingFor: (tenant) => planPaging(tenant, [...turns.held.keys()], { visits: this.visits, room, prefetch }),
    });
  }

  /** Does whatever the state now calls for, and returns the next deadline. */
  private settle(now: number, actor: Tenant | undefined): number {
    const { turns } = this;
    const { graceMs } = this.settings;
    const graceEnd = ({ tenant, yielding }: { tenant: Tenant; yielding?: { since: number } }): number =>
      yielding ? yielding.since + turns.strikes.shorten(tenant.id, graceMs) : Infinity;
    for (const turn of turns.held.values()) if (graceEnd(turn) <= now) turns.revoke(turn, now);

    const pass = { turns, room: this.room(), now };
    thinOut(pass, actor);
    const next = now < this.recoveredAt ? this.recoveredAt : this.serve(pass);

    for (const turn of turns.held.values()) for (const gpu of pass.room.gpusOf(turn.tenant)) turn.gpus.add(gpu);
    return Math.min(next, ...[...turns.held.values()].map(graceEnd));
  }
}
