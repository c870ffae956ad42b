import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { SIZES } from './lock-bench.js';

export const STEP_MS = 1000;
const COPIED_PER_STEP = 4 * GiB;

export function ensure(condition, fault) {
  if (!condition) throw new Error(fault);
}

/** What is really on a GPU and cannot be paged out. */
export const occupied = (libraries, gpu) =>
  libraries.reduce((sum, { memory }) => sum + (memory.has(gpu) ? CONTEXT_MEMORY + memory.get(gpu).resident : 0), 0);

/** A library with mapped memory that follows docs/protocol.md, and does a second's work at each `step`. */
export class ModelLibrary {
  /** `stopped`, or the reason with which it refuses to evict. */
  fault = undefined;
  failures = 0;
  ranAt = 0;
  evictions = new Map();
  #inbox = [];
  #turn;
  #yielding = false;
  #reserving = false;
  #workedMs = 0;
  #restUntil = 0;

  constructor(bench, neighbours, { tenant, gpus, mapped, managed, burstMs, restMs }) {
    Object.assign(this, { neighbours, tenant, burstMs, restMs, wanted: mapped * GiB, managed: managed * GiB });
    this.memory = new Map(gpus.map((gpu) => [gpu, { mapped: 0, resident: 0 }]));
    this.connect(bench);
  }

  connect(bench) {
    this.bench = bench;
    this.process = bench.connect(this.tenant, {}, true);
    const hear = this.process.hear.bind(this.process);
    this.process.hear = (effect) => {
      if (effect.type === 'evict') ensure(this.process.state !== 'running', 'evicted a process that has a grant');
      hear(effect);
      this.#inbox.push(effect);
    };
    this.#inbox = [];
    this.evictions.clear();
    this.#reserving = false;
    for (const gpu of this.memory.keys()) this.#report(gpu);
    if (this.#turn !== undefined) this.process.acquire('resume');
  }

  step() {
    if (this.fault === 'stopped') return;
    this.#listen();
    for (const [gpu, eviction] of this.evictions) this.#evict(gpu, eviction);
    if (this.bench.now < this.#restUntil) return;
    this.#grow();
    if (this.#turn !== undefined) this.#run();
    else if (!this.process.waiting && !this.#reserving) this.process.acquire();
  }

  #listen() {
    for (const effect of this.#inbox.splice(0)) {
      if (effect.type === 'grant') [this.#turn, this.#yielding] = [effect.turn, false];
      else if (effect.type === 'yield') this.#yielding ||= effect.turn === this.#turn;
      else if (effect.type === 'reserved') this.#allocate(effect);
      else {
        ensure(!this.evictions.has(effect.gpu), 'two evictions at once');
        this.evictions.set(effect.gpu, effect);
      }
    }
  }

  #usage(gpu) {
    const { mapped, resident } = this.memory.get(gpu);
    const reserved = this.#reserving?.gpu === gpu ? this.#reserving.bytes : 0;
    return { managed: this.managed, fixed: 0, contexts: 1, mapped: mapped + reserved, evicted: mapped - resident };
  }

  #report(gpu) {
    this.process.send({ type: 'report', gpu, usage: this.#usage(gpu) });
  }

  #free(gpu) {
    return SIZES.get(gpu) - occupied(this.neighbours, gpu);
  }

  /** Allocates in two halves, so that the second often comes during a turn. */
  #grow() {
    const [gpu] = [...this.memory].find(([, { mapped }]) => mapped < this.wanted) ?? [];
    if (!gpu || this.#reserving || this.process.waiting) return;
    this.#reserving = { gpu, bytes: this.wanted / 2 };
    this.process.send({ type: 'reserve', id: 1, gpu, usage: this.#usage(gpu) });
  }

  #allocate({ room }) {
    const { gpu, bytes } = this.#reserving;
    const memory = this.memory.get(gpu);
    this.#reserving = false;
    if (room === false) {
      memory.mapped += bytes;
      this.#report(gpu);
      this.process.acquire();
      return;
    }
    if (this.#free(gpu) < bytes) this.failures++;
    else [memory.mapped, memory.resident] = [memory.mapped + bytes, memory.resident + bytes];
    this.#report(gpu);
  }

  #evict(gpu, { id, resident }) {
    const memory = this.memory.get(gpu);
    const why = this.#turn === undefined ? this.fault : 'busy';
    if (!why) memory.resident -= Math.min(Math.max(memory.resident - resident, 0), COPIED_PER_STEP);
    this.#report(gpu);
    if (!why && memory.resident > resident) return;
    this.evictions.delete(gpu);
    this.process.send({ type: 'evicted', id, gpu, why });
  }

  #release() {
    const turn = this.#turn;
    this.#turn = undefined;
    this.#workedMs = 0;
    if (turn === this.process.turn) this.process.release();
    else this.process.send({ type: 'release', turn });
  }

  #run() {
    const [gpu, memory] = [...this.memory].find(([, { mapped, resident }]) => resident < mapped) ?? [];
    if (this.process.waiting) {
      if (this.#yielding) this.#release();
    } else if (memory) {
      const wanted = Math.min(memory.mapped - memory.resident, COPIED_PER_STEP);
      const got = Math.max(Math.min(wanted, this.#free(gpu)), 0);
      memory.resident += got;
      this.#report(gpu);
      if (got === wanted) return;
      this.failures++;
      this.#release();
    } else {
      this.ranAt = this.bench.now;
      this.#workedMs += STEP_MS;
      if (this.#workedMs >= this.burstMs) this.#restUntil = this.bench.now + this.restMs;
      if (this.#yielding || this.#workedMs >= this.burstMs) this.#release();
    }
  }
}
