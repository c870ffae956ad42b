import { CONTEXT_MEMORY } from '../../../model/inventory.js';
import { IDLE_MS } from '../../../node-daemon/clients/wire.js';
import type { ClientEvent, Effect, LockEvent } from '../../../lock/events.js';
import { LockScheduler } from '../../../lock/scheduler.js';
import type { LockSettings } from '../../../lock/settings.js';
import { Residency } from './residency.js';
import type { Burst, TracedPod } from './services.js';

/** The library keeps up to half a second of work queued, so on average half of that drains after a yield. */
const DRAIN_MS = 250;
/** Work that is left only by rounding. */
const NEGLIGIBLE_MS = 1e-3;
const GPU = 'gpu';

/** One service's process. Times are milliseconds. */
interface Process {
  readonly id: number;
  readonly service: TracedPod;
  connected: boolean;
  /** The index of its first burst that has not begun. */
  next: number;
  /** `left` is the time that it still needs on the engine, paging included. */
  job?: { burst: Burst; left: number };
  asked: boolean;
  turn?: number;
  yielding: boolean;
  /** When its memory will be in. Work that is under way cannot drain before that. */
  pagedAt: number;
  releaseAt: number;
}

export interface GpuRun {
  /** For each burst, the seconds from its arrival to its end. */
  times: Map<Burst, number>;
  pagingSeconds: number;
}

const isRunning = ({ job, turn }: Process): boolean => job !== undefined && turn !== undefined;

/** Simulates the library and the GPU around the real lock, in virtual time. Holders with work share the engine equally. */
class VirtualGpu {
  private readonly outcome: GpuRun = { times: new Map(), pagingSeconds: 0 };
  private readonly residency = new Residency<Process>();
  private readonly processes: Set<Process>;
  private readonly byId: readonly Process[];
  private readonly lock: LockScheduler;
  private now = 0;
  private tickAt = Infinity;

  constructor(
    services: readonly TracedPod[],
    private readonly memory: number,
    settings: LockSettings,
  ) {
    this.byId = services.map((service, id) => {
      return { id, service, connected: false, next: 0, asked: false, yielding: false, pagedAt: 0, releaseAt: Infinity };
    });
    this.processes = new Set(this.byId);
    this.lock = new LockScheduler({ settings, clock: () => this.now });
    this.send({ type: 'gpus', sizes: new Map([[GPU, memory]]) });
  }

  run(): GpuRun {
    while (this.processes.size > 0) {
      this.advance();
      for (const process of this.processes) this.step(process);
      if (this.tickAt <= this.now) this.send({ type: 'tick' });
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
    for (const process of this.processes) if (process.job && isRunning(process)) process.job.left -= elapsed / running;
    this.now = Math.max(this.now, next);
  }

  private dueAt({ connected, job, turn, service, next }: Process, running: number): number {
    if (!connected) return service.start * 1000;
    if (job) return turn === undefined ? Infinity : this.now + job.left * running;
    return (service.bursts[next]?.at ?? service.end) * 1000;
  }

  private step(process: Process): void {
    const { service, job } = process;
    if (job && job.left <= NEGLIGIBLE_MS) {
      this.outcome.times.set(job.burst, this.now / 1000 - job.burst.at);
      process.job = undefined;
      process.releaseAt = this.now + (process.yielding ? 0 : IDLE_MS);
    }
    if (process.releaseAt <= this.now) this.release(process);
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
    process.job = { burst, left: burst.work * 1000 };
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
    const { turn } = process;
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
    const bytes = Math.max(0, Math.min(room, process.job.burst.bytes));
    const seconds = this.residency.bringIn(process, bytes, { room, prefetch, inUse: isRunning });
    process.job.left += seconds * 1000;
    process.pagedAt = this.now + seconds * 1000;
    this.outcome.pagingSeconds += seconds;
  }

  private tell({ id }: Process, event: ClientEvent): void {
    this.send({ ...event, client: id });
  }

  private send(event: LockEvent): void {
    const { effects, deadline } = this.lock.handle(event);
    this.tickAt = deadline ?? Infinity;
    for (const effect of effects) this.obey(effect);
  }

  private obey(effect: Effect): void {
    const process = 'client' in effect ? this.byId[effect.client] : undefined;
    if (process && effect.type === 'grant') {
      process.turn = effect.turn;
      process.asked = false;
      this.pageIn(process, effect.prefetch ?? false);
    } else if (process && effect.type === 'yield' && effect.turn === process.turn) {
      process.yielding = true;
      process.releaseAt = process.job ? Math.max(this.now, process.pagedAt) + DRAIN_MS : this.now;
    }
  }
}

export function runOnGpu(services: readonly TracedPod[], memory: number, settings: LockSettings): GpuRun {
  return new VirtualGpu(services, memory, settings).run();
}
