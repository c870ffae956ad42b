import { GiB } from '../../src/model/size.js';
import { LockScheduler } from '../../src/lock/scheduler.js';
import { DEFAULT_SETTINGS } from '../../src/lock/settings.js';

export const QUANTUM = DEFAULT_SETTINGS.quantumMs;
export const GRACE = DEFAULT_SETTINGS.graceMs;
export const SIZES = new Map([
  ['g0', 16 * GiB],
  ['g1', 16 * GiB],
  ['g2', 24 * GiB],
]);

/** A process as its library would see things: all that it knows of the lock comes from the effects sent to it. */
class Process {
  state = 'idle';
  waiting = false;
  turn = undefined;
  heard = [];
  usage = new Map();

  constructor(bench, id, tenant) {
    Object.assign(this, { bench, id, tenant });
  }

  send = (event) => this.bench.handle({ ...event, client: this.id });

  /** Sizes in GiB. */
  use(managed, { gpu = 'g0', fixed = 0, contexts = 0 } = {}) {
    const usage = { managed: managed * GiB, fixed: fixed * GiB, contexts };
    this.usage.set(gpu, usage);
    this.send({ type: 'report', gpu, usage });
    return this;
  }

  reserve(managed, gpu = 'g0') {
    this.send({ type: 'reserve', id: 7, gpu, usage: { managed: managed * GiB, fixed: 0, contexts: 0 } });
    return this.heard.at(-1);
  }

  acquire(type = 'acquire') {
    if (!this.waiting) this.waitingSince = this.bench.now;
    this.waiting = true;
    if (this.state === 'idle') this.state = 'waiting';
    this.send({ type });
    return this;
  }

  release() {
    this.state = this.waiting ? 'waiting' : 'idle';
    this.send({ type: 'release', turn: this.turn });
    return this;
  }

  progress = (work) => this.send({ type: 'progress', turn: this.turn, work });

  close() {
    this.bench.processes.delete(this.id);
    this.send({ type: 'disconnect' });
  }

  hear(effect) {
    this.heard.push(effect);
    if (effect.type === 'grant') Object.assign(this, { state: 'running', waiting: false, turn: effect.turn });
    if (effect.type === 'yield' && effect.turn === this.turn) this.state = 'draining';
    if (effect.type === 'grant' || effect.type === 'yield') this.since = this.bench.now;
  }
}

/** The scheduler in virtual time; first come, first served unless told otherwise. */
export class Bench {
  now = 0;
  deadline = undefined;
  processes = new Map();
  ended = [];
  notices = [];
  onEffects = () => {};
  #lastId = 0;

  constructor({ settings = {}, now = 0, ...options } = {}) {
    this.now = now;
    this.settings = { ...DEFAULT_SETTINGS, queue: 'fifo', ...settings };
    this.scheduler = new LockScheduler({ settings: this.settings, clock: () => this.now, ...options });
    this.handle({ type: 'gpus', sizes: SIZES });
  }

  handle(event) {
    const { effects, notices, deadline } = this.scheduler.handle(event);
    this.deadline = deadline;
    this.notices.push(...notices);
    for (const effect of effects) {
      if (effect.type !== 'ended') this.processes.get(effect.client).hear(effect);
      else this.#end(effect);
    }
    this.onEffects(effects, event);
  }

  configure(change) {
    this.settings = { ...this.settings, ...change };
    this.handle({ type: 'settings', settings: this.settings });
  }

  connect(tenant, declared = {}, evicts = false) {
    const process = new Process(this, ++this.#lastId, tenant);
    this.processes.set(process.id, process);
    process.send({ type: 'connect', tenant, declared, evicts });
    return process;
  }

  /** A process with that many GiB, which asks for the lock. */
  job = (tenant, managed, options = {}) => this.connect(tenant).use(managed, options).acquire();

  /** Ticks only at the deadlines that the scheduler asked for. */
  pass(ms) {
    const end = this.now + ms;
    while (this.deadline <= end) {
      if (this.deadline <= this.now) throw new Error('the deadline is not in the future');
      this.now = this.deadline;
      this.handle({ type: 'tick' });
    }
    this.now = end;
  }

  #end(turn) {
    this.ended.push(turn);
    if (turn.why !== 'revoked') return;
    for (const process of this.processes.values()) {
      if (process.tenant === turn.tenant) process.state = process.waiting ? 'waiting' : 'idle';
    }
  }
}

export const states = (...processes) => processes.map(({ state }) => state).join(' ');
