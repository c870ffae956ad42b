import { LRUCache } from 'lru-cache';
import { endIdleTurns } from './anticipation.js';
import { availableMemory, type MemoryAnswer, type MemoryQuery } from './available-memory.js';
import { firstComeFirstServed } from './discipline.js';
import { BusySampler } from './busy-sampler.js';
import { CrowdingWatch } from './crowding.js';
import type { ClientEvent, ClientId, Declared, EndedTurn, LockEvent, LockStep, GpuUsage, Notice } from './events.js';
import { FeedbackQueue, updateBurstCredit } from './feedback.js';
import { JointStops } from './joint-stop.js';
import { learnFrom, learnFromRestore } from './working-set-learning.js';
import { pagingDelay, planPaging, RunHistory } from './paging.js';
import { Quanta, weightOf } from './quantum.js';
import { serveQueue, preemptOverflow, type Cycle } from './queue.js';
import { Capacity } from './capacity.js';
import { checkLimits, protectNeighbours } from './reservation.js';
import { Room } from './room.js';
import { Throttle, type ThrottleReason } from './throttle.js';
import type { LockSettings } from './settings.js';
import { bytesOf, usageOf, type Footprint } from './footprint.js';
import { MAX_REMEMBERED_TENANTS, Tenant } from './tenant.js';
import type { BurstCredit, Client, Turn } from './tenant.js';
import { Turns } from './turns.js';

export interface SchedulerOptions {
  settings: LockSettings;
  /** Monotonic time in milliseconds. */
  clock: () => number;
  /** For this long after the start, only processes that were already running are granted the lock. */
  recoveryMs?: number;
  /** What stays unused on a GPU from which mapped memory is evicted. */
  slackBytes?: number;
}

export interface TenantView {
  id: string;
  processes: number;
  limit: number | undefined;
  footprints: ReadonlyMap<string, Footprint>;
  holdingSince: number | undefined;
  yielding: boolean;
  waitingSince: number | undefined;
  /** The sum of its finished waits. */
  waitedMs: number;
  weight: number;
  switchMs: number | undefined;
  /** Its cap on GPU time, and why its work is held back. */
  compute?: number;
  throttled?: ThrottleReason;
}

/** The lock, as a state machine: events in, effects and the next deadline out. docs/lock.md has its rules. */
export class LockScheduler {
  private readonly turns = new Turns((tenant, turn) => this.onTurnEnded(tenant, turn));
  private readonly history = new RunHistory();
  private readonly tenants = new Map<string, Tenant>();
  private readonly notices: Notice[] = [];
  private readonly room = new Room(
    this.turns,
    (notice) => this.notices.push(notice),
    (tenant) => this.refresh(tenant),
  );
  private readonly crowding = new CrowdingWatch(this.tenants, (notice) => this.notices.push(notice));
  private readonly sampler = new BusySampler(this.turns);
  private readonly throttle = new Throttle(this.tenants, this.turns, this.sampler);
  private readonly clients = new Map<ClientId, Client>();
  private readonly stops = new JointStops(this.turns, this.clients);
  /** What the cluster has recorded for each tenant's pod. */
  private readonly pods = new Map<string, { share?: Declared; priority?: number }>();
  /** Kept for tenants that have disconnected, so that a new process for each burst earns no extra credit. */
  private readonly credits = new LRUCache<string, BurstCredit>({ max: MAX_REMEMBERED_TENANTS });
  private readonly clock: () => number;
  private readonly slackBytes: number;
  private recoveredAt: number;
  private sizes: ReadonlyMap<string, number> = new Map();
  private settings: LockSettings;

  constructor({ settings, clock, recoveryMs = 0, slackBytes = 0 }: SchedulerOptions) {
    this.settings = settings;
    this.clock = clock;
    this.slackBytes = slackBytes;
    this.recoveredAt = clock() + recoveryMs;
  }

  handle(event: LockEvent): LockStep {
    const now = this.clock();
    if (event.type === 'gpus') this.sizes = event.sizes;
    else if (event.type === 'recover') this.recoveredAt = now + event.ms;
    else if (event.type === 'settings') this.configure(event.settings);
    else if (event.type === 'share') this.setShare(event.tenant, event.share, event.priority);
    else if (event.type === 'connect') this.connect(event, now);

    const client = 'client' in event ? this.clients.get(event.client) : undefined;
    if (client && 'client' in event && event.type !== 'connect') this.apply(client, event, now);
    let deadline = this.runCycle(now, client?.tenant);
    if (event.type === 'resume' && client?.waiting) {
      // The process is running already, so its answer does not wait for room.
      const joins = this.turns.running().some(({ tenant }) => tenant === client.tenant);
      if (joins) this.turns.grant(client.tenant, [client], now);
      else this.turns.dismiss(client);
      deadline = this.runCycle(now, undefined);
    }
    // The driver may yet refuse a reservation, and then it has crowded nobody.
    if (event.type !== 'reserve') this.crowding.checkHolders(this.turns.running(), () => this.snapshot(), now);
    return {
      effects: this.turns.effects.splice(0),
      notices: this.notices.splice(0),
      deadline: deadline === Infinity ? undefined : deadline,
    };
  }

  view(): { settings: LockSettings; tenants: TenantView[] } {
    const tenants = [...this.tenants.values()].map((tenant) => ({
      id: tenant.id,
      processes: tenant.clients.size,
      limit: tenant.limit,
      footprints: tenant.footprints,
      ...this.turns.stateOf(tenant),
      waitedMs: tenant.waitedMs,
      weight: tenant.weight,
      compute: tenant.compute,
      throttled: this.throttle.reasonFor(tenant),
      switchMs: tenant.switchStats.switchMs,
    }));
    return { settings: this.settings, tenants };
  }

  /** Changes nothing, so the asker need not be connected. */
  queryMemory(query: MemoryQuery): MemoryAnswer {
    return availableMemory(query, {
      clients: this.clients.values(),
      capacity: this.sizes.has(query.gpu) ? this.snapshot() : undefined,
      limit: this.tenants.get(query.tenant)?.limit ?? this.pods.get(query.tenant)?.share?.memory,
    });
  }

  private configure(settings: LockSettings): void {
    this.settings = settings;
    for (const tenant of this.tenants.values()) this.refresh(tenant);
  }

  private refresh(tenant: Tenant): void {
    const { share, priority = 0 } = this.pods.get(tenant.id) ?? {};
    tenant.weight = weightOf(priority);
    tenant.priority = priority;
    tenant.updateFootprints(share, this.settings.learnWorkingSets);
  }

  private snapshot(): Capacity {
    return new Capacity(this.sizes, this.tenants.values(), this.settings.antiThrash);
  }

  private setShare(id: string, share: Declared | undefined, priority: number | undefined): void {
    if (share || priority) this.pods.set(id, { share, priority });
    else this.pods.delete(id);
    const tenant = this.tenants.get(id);
    if (tenant) this.refresh(tenant);
  }

  private connect(event: Extract<LockEvent, { type: 'connect' }>, now: number): void {
    const { client: id, tenant: tenantId, declared, evicts = false } = event;
    const tenant = this.tenants.get(tenantId) ?? new Tenant(tenantId, this.credits.peek(tenantId));
    const idle = { waiting: false, askedAt: now, askedAs: 0, ranAt: now };
    const client: Client = { id, tenant, declared, evicts, usage: new Map(), residency: new Map(), ...idle };
    this.tenants.set(tenantId, tenant);
    this.clients.set(id, client);
    tenant.clients.add(client);
    this.refresh(tenant);
  }

  private apply(client: Client, event: ClientEvent, now: number): void {
    if (this.sampler.intercept(client, event, now)) return;
    switch (event.type) {
      case 'reserve':
        this.reserve(client, { ...event, usage: usageOf(client, event.usage) }, now);
        break;
      case 'report':
        this.setUsage(client, event.gpu, usageOf(client, event.usage), now);
        break;
      case 'evicted':
        this.room.finishEviction(client, event.gpu, event.id, event.why, now);
        break;
      case 'acquire':
        this.turns.request(client, now);
        break;
      case 'resume':
        this.resume(client, now);
        break;
      case 'release':
        this.release(client, event.turn, now);
        break;
      case 'progress':
        if (event.turn === client.turn) this.learn(client, event.work, now);
        break;
      case 'disconnect':
        this.disconnect(client, now);
    }
  }

  private release(client: Client, turn: number, now: number): void {
    this.turns.release(client, turn, now);
    if (client.residency.size > 0) this.refresh(client.tenant);
  }

  private resume(client: Client, now: number): void {
    const { turns } = this;
    turns.request(client, now);
    if (!turns.waits.has(client.tenant)) return;
    if (now < this.recoveredAt) {
      turns.begin(client.tenant, now);
      const waiting = [...client.tenant.clients].filter((each) => each.waiting);
      turns.grant(client.tenant, waiting, now);
    } else if (!this.snapshot().fits(client.tenant, [...turns.held.keys()])) {
      // This precedes serving the queue, or holders would be preempted for a waiter that is about to be dismissed.
      turns.dismiss(client);
    }
  }

  private reserve(client: Client, event: Extract<ClientEvent, { type: 'reserve' }>, now: number): void {
    const reservation = checkLimits(client, event, this.clients.values(), now);
    if (this.room.isInUse) {
      protectNeighbours(reservation, this.room.occupantsOf(event.gpu), this.snapshot());
      client.committedIn = event.capturing || event.short ? client.turn : undefined;
    }
    if (reservation.answer.ok) this.setUsage(client, event.gpu, event.usage, now);
    this.room.reserve(reservation, this.snapshot());
  }

  private setUsage(client: Client, gpu: string, usage: GpuUsage, now: number): void {
    if (bytesOf(usage) > 0 || usage.contexts > 0 || usage.imported) client.usage.set(gpu, usage);
    else client.usage.delete(gpu);
    this.room.setUsage(client, gpu, usage, now);
    learnFromRestore(client, now);
    this.refresh(client.tenant);
  }

  private disconnect(client: Client, now: number): void {
    const { tenant } = client;
    this.turns.withdraw(client);
    this.turns.endGrant(client, now, 'disconnected');
    this.room.forget(client);
    this.clients.delete(client.id);
    tenant.clients.delete(client);
    this.refresh(tenant);
    if (tenant.clients.size > 0) return;
    this.tenants.delete(tenant.id);
    this.credits.set(tenant.id, tenant.credit);
  }

  private learn(client: Client, work: number, now: number): void {
    const turn = this.turns.held.get(client.tenant);
    if (!turn) return;
    const shares = (other: Tenant): boolean => [...turn.gpus].some((gpu) => other.footprints.has(gpu));
    const coHolders = [...this.turns.held.keys()].filter((other) => other !== client.tenant && shares(other));
    const changed = learnFrom({ client, turn, work, coHolders, capacity: this.snapshot(), now });
    for (const tenant of changed) this.refresh(tenant);
  }

  private onTurnEnded(tenant: Tenant, turn: EndedTurn): void {
    tenant.hasRun = true;
    this.history.record(tenant, turn.gpus);
    updateBurstCredit(tenant, turn, this.settings.quantumMs);
  }

  private serve(cycle: Cycle): number {
    const { turns, capacity, now } = cycle;
    if (turns.waits.size === 0) return Infinity;
    const { queue, quantumMs, prefetch } = this.settings;
    const quanta = new Quanta(this.settings, capacity, new Set([...turns.held.keys(), ...turns.waits.keys()]));
    return serveQueue({
      ...cycle,
      quantumMs,
      discipline:
        queue === 'fifo' ? firstComeFirstServed(quanta) : new FeedbackQueue(quanta, turns.held, quantumMs, now),
      pagingFor: (tenant) => planPaging(tenant, [...turns.held.keys()], { history: this.history, capacity, prefetch }),
    });
  }

  /** Follows every event, and returns the next deadline. */
  private runCycle(now: number, actor: Tenant | undefined): number {
    for (;;) {
      const nextPause = this.throttle.review({ settings: this.settings, snapshot: () => this.snapshot(), now });
      const { deadline, again } = this.runSteps(now, actor);
      const { releases, deadline: nextRelease } = this.sampler.takeReleases(now);
      for (const { client, turn } of releases) this.release(client, turn, now);
      if (again || releases.length > 0) continue;
      return Math.min(deadline, nextPause, nextRelease, this.throttle.watch(this.settings, now));
    }
  }

  /** `again` is true if a turn ended, or making room sent a message or restarted a clock. Each can change what is due. */
  private runSteps(now: number, actor: Tenant | undefined): { deadline: number; again: boolean } {
    const { turns, room, settings } = this;
    const graceEnd = (turn: Turn): number => {
      const { tenant, yielding, clock } = turn;
      if (!yielding) return Infinity;
      const graceMs = settings.graceMs + pagingDelay(turn, yielding.since, Math.max(0, ...this.sizes.values()));
      return yielding.since + clock.delayMs - yielding.stoppedMs + turns.penalty.shorten(tenant.id, graceMs);
    };
    // 1. Revoke the turns whose holders did not yield within the grace period.
    for (const turn of turns.held.values()) if (graceEnd(turn) <= now) turns.revoke(turn, now);
    // 2. Count as unswappable the mapped memory whose eviction was refused or not answered.
    const nextReview = room.review(now, settings.graceMs);

    // 3. End the turns of idle holders, and preempt holders that no longer fit together.
    const cycle = { turns, capacity: this.snapshot(), now };
    const nextIdleEnd = endIdleTurns(cycle, settings);
    preemptOverflow(cycle, actor);
    // 4. Begin the turns of waiters, and preempt for them.
    const recovering = now < this.recoveredAt;
    const served = turns.effects.length;
    const next = recovering ? this.recoveredAt : this.serve(cycle);
    // An idle holder has nothing to drain, so no release will follow its preemption.
    const vacated = turns.effects.slice(served).some(({ type }) => type === 'ended');
    // 5. Evict mapped memory, and send the grants and answers that have room. The answers follow the yields, so that
    // a process gets a yield before it can use the memory that caused it.
    const before = turns.effects.length;
    const made = room.make({ ...cycle, settings, recovering, slackBytes: this.slackBytes });
    for (const { client, gpu } of made.answered) this.crowding.check(client.tenant, gpu, cycle.capacity, now);

    for (const turn of turns.held.values()) for (const gpu of cycle.capacity.gpusOf(turn.tenant)) turn.gpus.add(gpu);
    const deadline = Math.min(next, nextIdleEnd, nextReview, made.deadline, ...[...turns.held.values()].map(graceEnd));
    // 6. Let the processes of yielding tenants make the calls that their drains wait for.
    const nextStep = this.stops.advance(now, graceEnd);
    return {
      deadline: Math.min(deadline, nextStep),
      again: vacated || (room.isInUse && (turns.effects.length > before || made.changed)),
    };
  }
}
