import { Bench, QUANTUM } from './lock-bench.js';

export const COLLECTIVE = 'collective';
const COLLECTIVE_MS = 0.25;
const TICK_MS = 1;
/** From the end of a process's work to the arrival of its release. */
const MAX_RELEASE_MS = 4;

/** A process that repeats `program`, a list of kernel times and collectives, on a GPU of its own. */
class Rank {
  launched = 0;
  finished = 0;
  /** How many collectives it has started. */
  round = 0;
  spinning = false;
  busyUntil = 0;
  heard = 0;
  releaseAt = undefined;

  constructor(process, { program, queued, awayMs = 0 }) {
    Object.assign(this, { process, program, launched: queued, awayMs });
  }

  run(now, ranks) {
    this.busyUntil = Math.max(this.busyUntil, now);
    while (this.finished < this.launched && this.busyUntil < now + TICK_MS) {
      const kernel = this.program[this.finished % this.program.length];
      if (kernel === COLLECTIVE) {
        if (!this.spinning) this.round++;
        this.spinning = ranks.some(({ round }) => round < this.round);
        if (this.spinning) return;
      }
      this.busyUntil += kernel === COLLECTIVE ? COLLECTIVE_MS : kernel;
      this.finished++;
    }
  }

  isDrained = (now) => this.finished === this.launched && this.busyUntil <= now + TICK_MS;

  talk(now, random, knowsSteps) {
    const { process } = this;
    for (const { type, calls } of process.heard.slice(this.heard)) {
      if (type === 'grant' && calls) this.launched += knowsSteps ? calls : 1;
    }
    this.heard = process.heard.length;
    if (process.state === 'draining' && this.isDrained(now)) this.releaseAt ??= now + random() * MAX_RELEASE_MS;
    if (this.releaseAt <= now) {
      this.releaseAt = undefined;
      process.release();
    } else if (!process.waiting && now >= this.awayMs) {
      process.acquire();
    }
  }
}

/** Yields a pod of such ranks, each with `queued` launches made, to a rival. Returns how that ended. */
export function stopRanks(specs, { random = () => 0.5, knowsSteps = true } = {}) {
  const bench = new Bench();
  const ranks = specs.map((spec) => new Rank(bench.job('job', 12 / specs.length), spec));
  const rival = bench.job('rival', 12);
  bench.pass(QUANTUM);
  let ms = 0;
  for (; rival.state !== 'running'; ms += TICK_MS) {
    // Each collective needs one pass for the ranks to arrive and one for them to leave.
    for (let pass = 0; pass < (2 * TICK_MS) / COLLECTIVE_MS; pass++) for (const rank of ranks) rank.run(ms, ranks);
    for (const rank of ranks) if (rival.state !== 'running') rank.talk(ms, random, knowsSteps);
    bench.pass(TICK_MS);
  }
  return { why: bench.ended[0].why, drained: ranks.every((rank) => rank.isDrained(ms)), ms };
}
