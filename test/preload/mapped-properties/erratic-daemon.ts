import { FakeDaemon, NEVER_IDLE, until } from '../support/fake-daemon.js';

const AMOUNTS = ['fixed', 'contexts', 'mapped', 'evicted'];

/** A daemon that keeps to the protocol with one process, but asks for turns and evictions for no reason. */
export class ErraticDaemon extends FakeDaemon {
  /** What the process last said that it has on each GPU. */
  reported = new Map();
  #random;
  #state = 'free';
  /** The bytes to leave on each GPU, to be asked for once the process has no grant. */
  #wanted = new Map();
  #unanswered = new Set();
  #lastId = 0;

  constructor(random) {
    super();
    this.#random = random;
    Object.assign(this.on, {
      hello: (_fields, reply) => {
        this.#state = 'free';
        this.#unanswered.clear();
        reply('welcome version=1 evict=1');
      },
      report: (fields) => this.#record(fields),
      reserve: (fields, reply) => {
        const before = this.reported.get(fields.gpu);
        const raises = ['fixed', 'contexts', 'mapped'].some((name) => Number(fields[name]) > (before?.[name] ?? 0));
        this.#record(fields);
        const noRoom = raises && this.#state !== 'granted' && random() < 0.4;
        reply(`reserved id=${fields.id} ok=1 others=0${noRoom ? ' room=0' : ''}`);
      },
      // The delay lets an eviction get under way, so that some grants come in the middle of one.
      acquire: (_fields, reply) => {
        const socket = this.sockets.at(-1);
        setTimeout(() => socket.destroyed || this.#grant(reply), random() * 4);
      },
      resume: (_fields, reply) => this.#grant(reply),
      release: ({ turn }) => {
        if (Number(turn) === this.turn) this.#state = 'free';
        this.#proceed();
      },
      evicted: ({ gpu }) => {
        this.#unanswered.delete(gpu);
        this.#proceed();
      },
    });
  }

  #record(fields) {
    this.reported.set(fields.gpu, Object.fromEntries(AMOUNTS.map((name) => [name, Number(fields[name] ?? 0)])));
  }

  #grant(reply) {
    this.#state = 'granted';
    reply(this.nextGrant(this.#random() < 0.3 ? 1 : NEVER_IDLE));
  }

  #proceed() {
    if (this.#wanted.size === 0 || this.sockets.at(-1).destroyed) return;
    if (this.#state === 'granted') {
      this.#state = 'yielding';
      this.send(`yield turn=${this.turn}`);
    }
    for (const [gpu, resident] of this.#state === 'free' ? this.#wanted : []) {
      if (this.#unanswered.has(gpu)) continue;
      this.#wanted.delete(gpu);
      this.#unanswered.add(gpu);
      this.send(`evict id=${++this.#lastId} gpu=${gpu} resident=${resident}`);
    }
  }

  /** Asks for all or a part of the memory on each GPU, and does not wait. */
  evictSome() {
    for (const [gpu, { mapped }] of this.reported)
      this.#wanted.set(gpu, this.#random() < 0.5 ? 0 : Math.floor(mapped * this.#random()));
    this.#proceed();
  }

  /** The process must make no calls meanwhile. It may still be owed a grant, which cancels an eviction. */
  async evictAll() {
    const round = async () => {
      const earlier = this.heard('evicted').length;
      for (const gpu of this.reported.keys()) this.#wanted.set(gpu, 0);
      this.#proceed();
      await until(() => this.#wanted.size + this.#unanswered.size === 0);
      return this.heard('evicted').slice(earlier);
    };
    while ((await round()).some((answer) => answer.endsWith('why=busy')));
  }

  async restart() {
    const greetings = this.heard('hello').length;
    await this.stop();
    await this.start();
    await this.hears('hello', greetings + 1);
  }
}
