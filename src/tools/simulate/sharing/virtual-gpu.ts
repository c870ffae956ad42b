import { CONTEXT_MEMORY } from '../../../model/inventory.js';
import { IDLE_MS } from '../../../node-daemon/clients/wire.js';
import type { ClientEvent, Effect, LockEvent } from '../../../lock/events.js';
import { LockScheduler } from '../../../lock/scheduler.js';
import type { LockSettings } from '../../../lock/settings.js';
import { Residency, type Rates } from './residency.js';
import type { Burst, TracedPod } from './services.js';

/** The library keeps up to half a second of work queued, so on average half of that drains after a yield. */
export const DRAIN_MS = 250;
/** As with a real timer, a tick that asks for another gets it no sooner than this. */
const TIMER_MS = 1;
const GPU = 'gpu';

/** A burst that has begun. Times are milliseconds on the engine. */
interface Job {
  burst: Burst;
  /** The paging of this turn, which comes before any work. */
  paging: number;
  work: number;
  /** After a yield, the work that stays for a later turn. */
  deferred: number;
}

/** One service's process. Times are milliseconds. */
interface Process {
  readonly id: number;
  readonly service: TracedPod;
  connected: boolean;
  /** The index of its first burst that has not begun. */
  next: number;
  job?: Job;
  asked: boolean;
  turn?: number;
  yielding: boolean;
  releaseAt: number;
}

export interface GpuRun {
  /** For each burst, the seconds from its arrival to its end. */
  times: Map<Burst, number>;
  pagingSeconds: number;
  /** The most that was in host RAM at once. */
  swappedBytes: number;
  /** How many events the lock handled. */
  events: number;
  revokedTurns: number;
}

const isRunning = ({ job, turn }: Process): boolean => job !== undefined && turn !== undefined;
/** A process that is draining has been charged for its last sweep. It may still run, if its turn was revoked. */
const needsPages = (process: Process): boolean => isRunning(process) && !process.yielding;

/**
 * Simulates the library and the GPU around the real lock, in virtual time. Holders with work share the engine equally.
 * A yield waits for the queued work, and that for its pages. So every turn gets work done, and a run ends at any load.
 */
class VirtualGpu {
  private readonly outcome: GpuRun = {
    times: new Map(),
    pagingSeconds: 0,
    swappedBytes: 0,
    events: 0,
    revokedTurns: 0,
  };
  private readonly residency: Residency<Process>;
  private readonly processes: Set<Process>;
  private readonly byId: readonly Process[];
  private readonly lock: LockScheduler;
  private now = 0;
  private tickAt = Infinity;

  constructor(
    services: readonly TracedPod[],
    private readonly memory: number,
    settings: LockSettings,
    rates: Rates | undefined,
  ) {
    this.residency = new Residency(rates);
    this.byId = services.map((service, id) => {
      return { id, service, connected: false, next: 0, asked: false, yielding: false, releaseAt: Infinity };
    });
    this.processes = new Set(this.byId);
    this.lock = new LockScheduler({ settings, clock: () => this.now });
    this.send({ type: 'gpus', sizes: new Map([[GPU, memory]]) });
  }

  run(): GpuRun {
    while (this.processes.size > 0) {
      this.advance();
      for (const process of this.processes) this.step(process);
      if (this.tickAt > this.now) continue;
      this.send({ type: 'tick' });
      this.tickAt = Math.max(this.tickAt, this.now + TIMER_MS);
    }
    return this.outcome;
  }

  private advance(): void {
    let running = 0;
    for (const process of this.processes) if (isRunning(process)) running++;
    let next = this.tickAt;
    for (const process of this.processes) next = Math.min(next, process.releaseAt, this.dueAt(process, running));
    if (next === Infinity) throw new Error('the lock left a tenant waiting, and set no deadline');
    const elapsed = Math.max(0, next - this.now);
    for (const process of this.processes) {
      const { job } = process;
      if (!job || !isRunning(process)) continue;
      // Late in a long trace, a subtraction could leave a remainder that is too small to move the clock.
      const due = this.dueAt(process, running) <= next;
      const paged = due ? job.paging : Math.min(job.paging, elapsed / running);
      job.paging -= paged;
      job.work = due ? job.deferred : Math.max(job.deferred, job.work - (elapsed / running - paged));
    }
    this.now = Math.max(this.now, next);
  }

  private dueAt({ connected, job, turn, service, next }: Process, running: number): number {
    if (!connected) return service.start * 1000;
    if (job) return turn === undefined ? Infinity : this.now + (job.paging + (job.work - job.deferred)) * running;
    return (service.bursts[next]?.at ?? service.end) * 1000;
  }

  private step(process: Process): void {
    const { service, job } = process;
    if (job?.work === 0) {
      this.outcome.times.set(job.burst, this.now / 1000 - job.burst.at);
      process.job = undefined;
      process.releaseAt = this.now + (process.yielding ? 0 : IDLE_MS);
    }
    const drained = job && job.deferred > 0 && job.work <= job.deferred;
    if (drained || process.releaseAt <= this.now) this.release(process);
    if (process.job || this.dueAt(process, 0) > this.now) return;

    const burst = service.bursts[process.next];
    if (!process.connected) {
      process.connected = true;
      this.send({ type: 'connect', client: process.id, tenant: service.name, declared: { memory: service.memory } });
      this.report(process, 0);
    } else if (burst) {
      this.begin(process, burst);
    } else {
      this.processes.delete(process);
      this.residency.free(process);
      this.tell(process, { type: 'disconnect' });
    }
  }

  private begin(process: Process, burst: Burst): void {
    const holds = process.turn !== undefined;
    process.next++;
    process.job = { burst, paging: 0, work: burst.work * 1000, deferred: 0 };
    process.releaseAt = Infinity;
    this.report(process, burst.bytes);
    if (!holds) this.ask(process);
    // A holder that no longer fits beside its co-holders must give up the lock before it touches the new memory.
    else if (process.yielding) this.release(process);
    else this.pageIn(process, false);
  }

  private report(process: Process, managed: number): void {
    this.tell(process, { type: 'report', gpu: GPU, usage: { managed, fixed: 0, contexts: 1 } });
  }

  private ask(process: Process): void {
    if (process.asked) return;
    process.asked = true;
    this.tell(process, { type: 'acquire' });
  }

  private release(process: Process): void {
    const { turn, job } = process;
    if (job) job.deferred = 0;
    process.turn = undefined;
    process.yielding = false;
    process.releaseAt = Infinity;
    if (turn !== undefined) this.tell(process, { type: 'release', turn });
    if (process.job) this.ask(process);
  }

  private pageIn(process: Process, prefetch: boolean): void {
    if (!process.job) return;
    let room = this.memory;
    for (const { connected } of this.processes) if (connected) room -= CONTEXT_MEMORY;
    // A sample of a full GPU includes the pod's own context.
    const bytes = Math.max(0, Math.min(this.memory - CONTEXT_MEMORY, process.job.burst.bytes));
    const seconds = this.residency.bringIn(process, bytes, { room: Math.max(0, room), prefetch, inUse: needsPages });
    process.job.paging = seconds * 1000;
    this.outcome.swappedBytes = Math.max(this.outcome.swappedBytes, this.residency.swapped());
    this.outcome.pagingSeconds += seconds;
  }

  private tell({ id }: Process, event: ClientEvent): void {
    this.send({ ...event, client: id });
  }

  private send(event: LockEvent): void {
    const { effects, deadline } = this.lock.handle(event);
    this.outcome.events++;
    this.tickAt = deadline ?? Infinity;
    for (const effect of effects) this.obey(effect);
  }

  private obey(effect: Effect): void {
    if (effect.type === 'ended' && effect.why === 'revoked') this.outcome.revokedTurns++;
    const process = 'client' in effect ? this.byId[effect.client] : undefined;
    if (process && effect.type === 'grant') {
      process.turn = effect.turn;
      process.asked = false;
      this.pageIn(process, effect.prefetch ?? false);
    } else if (process && effect.type === 'yield' && effect.turn === process.turn) {
      process.yielding = true;
      if (process.job) process.job.deferred ||= Math.max(0, process.job.work - DRAIN_MS);
      else process.releaseAt = this.now;
    }
  }
}

export function runOnGpu(
  services: readonly TracedPod[],
  memory: number,
  settings: LockSettings,
  rates?: Rates,
): GpuRun {
  return new VirtualGpu(services, memory, settings, rates).run();
}
