import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { retryLoop } from '../../system/retry.js';
import type { Clock, Role } from './roles.js';
import { termOf, type LeaseApi } from './lease.js';

export const SYSTEM_CLOCK: Clock = { now: () => performance.now(), date: () => new Date() };

export interface KeeperOptions {
  api: LeaseApi;
  /** On the system's clock. */
  role: Role;
  intervalMs: number;
  /** Called after each round, good or bad. */
  onRound: () => void;
  log: Logger;
}

/** Plays a role on a Lease, through any failure, until stopped. */
export class LeaderElector {
  /** Whether a round has ever gone well. */
  inTouch = false;
  private readonly stopping = new AbortController();
  private readonly rounds: Promise<void>;
  private lastAnswer: { askedAt: number; term?: string } = { askedAt: -Infinity };

  constructor(private readonly options: KeeperOptions) {
    this.rounds = retryLoop(() => this.round().finally(options.onRound), {
      signal: this.stopping.signal,
      delayMs: options.intervalMs,
      onError: (error) => options.log.warn({ cause: messageOf(error) }, 'cannot use the Lease; retrying'),
    });
  }

  term(): string | undefined {
    return this.stopping.signal.aborted ? undefined : this.options.role.term();
  }

  /**
   * Whether the term still ran at some moment after `since`, by default now. The API server says so, not a clock.
   * An answer is used again for one interval at most.
   */
  async confirm(term: string, since = SYSTEM_CLOCK.now()): Promise<boolean> {
    const askedAt = SYSTEM_CLOCK.now();
    const { api, intervalMs } = this.options;
    if (this.lastAnswer.askedAt <= Math.max(since, askedAt - intervalMs) || this.lastAnswer.term !== term) {
      const lease = await api.read();
      const answer = { askedAt, term: lease && termOf(lease) };
      if (askedAt > this.lastAnswer.askedAt) this.lastAnswer = answer;
      if (answer.term !== term) return false;
    }
    return this.term() === term;
  }

  /** Gives up the Lease, so that the next leader need not wait for it to lapse. */
  async stop(): Promise<void> {
    const { api, role, log } = this.options;
    this.stopping.abort();
    await this.rounds;
    if (!role.resign) return;
    try {
      const lease = await api.read();
      const spec = role.resign(lease);
      if (spec) await api.write(lease, spec);
    } catch (error) {
      log.warn({ cause: messageOf(error) }, 'could not release the Lease; it will lapse');
    }
  }

  private async round(): Promise<void> {
    const { api, role } = this.options;
    const readAt = SYSTEM_CLOCK.now();
    const lease = await api.read();
    const spec = role.read(lease, readAt);
    if (spec && !this.stopping.signal.aborted) {
      const writtenAt = SYSTEM_CLOCK.now();
      const written = await api.write(lease, spec);
      if (written) role.wrote?.(written, writtenAt);
    }
    this.inTouch = true;
  }
}
