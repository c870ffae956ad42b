import { join } from 'node:path';
import { koffi } from '#gpubaton/system/native/ffi.js';
import { SIMGPU_DIR } from '#gpubaton/system/native/paths.js';

const library = koffi.load(join(SIMGPU_DIR, 'libstepper.so'));
const bind = (prototype: string): ((...args: unknown[]) => unknown) => library.func(prototype);
const stepper = {
  create: bind('void *stepper_create(uint64_t, uint32_t, bool)'),
  destroy: bind('void stepper_destroy(void *)'),
  submit: bind('void stepper_submit(void *, uint32_t, double, double, uint64_t, bool)'),
  run: bind('int stepper_run(void *, double)'),
  clock: bind('double stepper_clock(void *)'),
  pagedIn: bind('uint64_t stepper_paged_in(void *)'),
  exit: bind('void stepper_exit(void *, uint32_t)'),
};

/** How fast pages fault in: as nvshare's published run times imply, or as its profiler traces show. */
export type Rates = 'calibrated' | 'slow';

export interface Timer {
  readonly at: number;
  readonly action: () => void;
}

/** The simulated GPU's own engine and paging, with timers, in virtual milliseconds. The host's load cannot touch it. */
export class VirtualGpu {
  now = 0;
  private readonly state: unknown;
  private readonly timers = new Set<Timer>();
  private readonly jobs = new Map<number, () => void>();

  constructor(memory: number, contexts: number, rates: Rates = 'calibrated') {
    this.state = stepper.create(memory, contexts, rates === 'slow');
    if (!this.state) throw new Error('no memory for a simulated GPU');
  }

  at(at: number, action: () => void): Timer {
    const timer = { at, action };
    this.timers.add(timer);
    return timer;
  }

  cancel(timer: Timer | undefined): void {
    if (timer) this.timers.delete(timer);
  }

  submit(seat: number, work: { ms: number; bytes: number; prefetch?: boolean }, done: () => void): void {
    this.jobs.set(seat, done);
    stepper.submit(this.state, seat, this.now / 1000, work.ms / 1000, work.bytes, work.prefetch ?? false);
  }

  /** The bytes that have come in so far. The GPU is gone once `run` has returned. */
  pagedIn(): number {
    return Number(stepper.pagedIn(this.state));
  }

  exit(seat: number): void {
    stepper.exit(this.state, seat);
  }

  /** Runs until `finished`, and then frees the GPU. */
  run(finished: () => boolean): void {
    while (!finished()) {
      let next: Timer | undefined;
      for (const timer of this.timers) if (!next || timer.at < next.at) next = timer;
      const done = this.jobs.get(stepper.run(this.state, (next?.at ?? Infinity) / 1000) as number);
      if (done) this.at((stepper.clock(this.state) as number) * 1000, done);
      else if (!next) throw new Error('the jobs are stuck');
      else {
        this.timers.delete(next);
        this.now = Math.max(this.now, next.at);
        next.action();
      }
    }
    stepper.destroy(this.state);
  }
}
