import { GiB } from '#gpubaton/model/size.js';
import type { ClientEvent, LockEvent, Reply } from '#gpubaton/lock/events.js';
import type { Policy } from './policies.js';
import { VirtualGpu, type Rates, type Timer } from './virtual-gpu.js';

const GPU_MEMORY = 16 * GiB;
const GPU = 'gpu';
const PROGRESS_EVERY_MS = 1000;

interface Kernel {
  kernelMs: number;
  touches?: number;
}

/** A kernel that sweeps the working set, or the bytes that it `touches`, and is waited for, or time on the host. */
export type Step = Kernel | { hostMs: number };
/** A kernel's step gives back how long it waited for the lock. */
export type Program = (clock: () => number, pagedIn: () => number) => Generator<Step, void, number>;

export interface Job {
  memory: number;
  workingSet?: number;
  program: Program;
}

/** A program under a model of the preload library. */
class Process {
  finished = false;
  private turn: number | undefined;
  private ending = false;
  private busy = false;
  private progress = { work: 0, reportedAt: 0 };
  private idleTimer: Timer | undefined;
  private waiting: (() => void) | undefined;
  private readonly steps: ReturnType<Program>;

  constructor(
    private readonly seat: number,
    private readonly job: Job,
    private readonly gpu: VirtualGpu,
    private readonly policy: Policy,
    private readonly send: (event: ClientEvent) => void,
  ) {
    this.steps = job.program(
      () => gpu.now,
      () => gpu.pagedIn(),
    );
  }

  proceed(waitedMs = 0): void {
    const { done, value: step } = this.steps.next(waitedMs);
    if (done) {
      this.finished = true;
      this.gpu.cancel(this.idleTimer);
      this.gpu.exit(this.seat);
      this.send({ type: 'disconnect' });
    } else if ('hostMs' in step) this.gpu.at(this.gpu.now + step.hostMs, () => this.proceed());
    else if (this.turn !== undefined) this.launch(step, 0);
    else {
      const askedAt = this.gpu.now;
      this.waiting = () => this.launch(step, this.gpu.now - askedAt);
      this.send({ type: 'acquire' });
    }
  }

  hear(reply: Reply): void {
    if (reply.type === 'grant') {
      this.turn = reply.turn;
      this.busy = true;
      this.progress = { work: 0, reportedAt: this.gpu.now };
      if (reply.prefetch)
        this.gpu.submit(this.seat, { ms: 0, bytes: this.job.memory, prefetch: true }, () => this.waiting?.());
      else this.waiting?.();
    } else if (reply.type === 'yield' && reply.turn === this.turn) {
      if (this.busy) this.ending = true;
      else this.release();
    }
  }

  private launch({ kernelMs: ms, touches }: Kernel, waitedMs: number): void {
    this.busy = true;
    this.gpu.cancel(this.idleTimer);
    const submittedAt = this.gpu.now;
    this.gpu.submit(this.seat, { ms, bytes: touches ?? this.job.workingSet ?? this.job.memory }, () => {
      this.busy = false;
      this.countWork();
      if (this.ending) this.release();
      else this.idleTimer = this.gpu.at(this.policy.releaseAt(this.gpu.now, submittedAt), () => this.release());
      this.proceed(waitedMs);
    });
  }

  private countWork(): void {
    const work = ++this.progress.work;
    if (this.turn === undefined || this.ending || this.gpu.now < this.progress.reportedAt + PROGRESS_EVERY_MS) return;
    this.progress.reportedAt = this.gpu.now;
    this.send({ type: 'progress', turn: this.turn, work });
  }

  private release(): void {
    this.gpu.cancel(this.idleTimer);
    if (this.turn !== undefined) this.send({ type: 'release', turn: this.turn });
    this.turn = undefined;
    this.ending = false;
  }
}

/** Starts the jobs together on a 16 GiB GPU, and returns the seconds until the last has ended. */
export function runJobs(policy: Policy, jobs: readonly Job[], rates?: Rates): number {
  const gpu = new VirtualGpu(GPU_MEMORY, jobs.length, rates);
  const lock = policy.createLock(() => gpu.now);
  let tick: Timer | undefined;
  const dispatch = (event: LockEvent): void => {
    const { effects, deadline } = lock.handle(event);
    gpu.cancel(tick);
    if (deadline !== undefined) tick = gpu.at(deadline, () => dispatch({ type: 'tick' }));
    for (const effect of effects) if (effect.type !== 'ended') processes[effect.client]?.hear(effect);
  };
  dispatch({ type: 'gpus', sizes: new Map([[GPU, GPU_MEMORY]]) });
  const processes = jobs.map((job, client) => {
    dispatch({ type: 'connect', client, tenant: `job ${client}`, declared: {} });
    dispatch({ type: 'report', client, gpu: GPU, usage: { managed: job.memory, fixed: 0, contexts: 1 } });
    // Through a timer, so that no answer arrives in the middle of a step.
    return new Process(client, job, gpu, policy, (event) => gpu.at(gpu.now, () => dispatch({ ...event, client })));
  });
  for (const process of processes) process.proceed();
  gpu.run(() => processes.every(({ finished }) => finished));
  return gpu.now / 1000;
}
