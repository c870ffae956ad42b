import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { retryLoop } from '../../system/retry.js';
import type { LeaseClock, LeaseRole } from './roles.js';
import { termOf, type LeaseApi } from './lease.js';

export const SYSTEM_CLOCK: LeaseClock = { now: () => performance.now(), date: () => new Date() };

export interface ElectorOptions {
  api: LeaseApi;
  /** Must use SYSTEM_CLOCK. */
  role: LeaseRole;
  intervalMs: number;
  /** Called after each round, whether it succeeded or failed. */
  onRound: () => void;
  log: Logger;
}

/** Leader election: polls a Lease and writes what its role decides. It retries every failure until stopped. */
export class LeaderElector {
  /** Whether a round has ever succeeded. */
  hasReachedLease = false;
  private readonly stopping = new AbortController();
  private readonly rounds: Promise<void>;
  private lastAnswer: { askedAt: number; term?: string } = { askedAt: -Infinity };

  constructor(private readonly options: ElectorOptions) {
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
   * Whether the term still ran at some moment after `since`, by default now. The answer comes from the API server,
   * not from a clock, and is reused for one interval at most.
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

  /** Releases the Lease, so that the next leader need not wait for it to expire. */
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
      log.warn({ cause: messageOf(error) }, 'could not release the Lease; it will expire');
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
    this.hasReachedLease = true;
  }
}
