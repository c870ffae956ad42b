import { RateLimiter } from '../../system/rate-limiter.js';

export const LIMITS = {
  /** For one account. */
  connections: 256,
  /** For one account, all of whose processes come back at once after a restart. Starting one takes far longer. */
  connectionsPerSecond: 1000,
  /** For one account. Beyond it messages are delayed, not lost: an allocation loop is no fault. */
  messagesPerSecond: 10_000,
  /** Of the daemon's time, likewise. */
  timeShare: 1 / 3,
  /** For one connection. Eight GPUs cut into seven MIG instances each make 56. */
  gpus: 64,
  /** For one connection, beyond what the kernel buffers. */
  unreadBytes: 64 * 1024,
  /** For a connection to introduce itself. After that it may be silent for ever, as a stopped process is. */
  greetingMs: 60_000,
};

/** The allowance that may be saved up, which also bounds how long one account keeps the daemon busy at a stretch. */
const BURST_MS = 100;
const QUIET_MS = 10_000;

/** What one account, a pod or a local user, has used. */
export class Allowance {
  connections = 0;
  private readonly connecting = new RateLimiter(LIMITS.connectionsPerSecond);
  private readonly messages = new RateLimiter(LIMITS.messagesPerSecond, BURST_MS);
  private readonly complaints = RateLimiter.oncePer(QUIET_MS);

  /** Counts a new connection, or says why it is refused. Apart from messages, so that a busy pod can start a process. */
  admit(now: number): string | undefined {
    if (!this.connecting.take(now)) return `connected more than ${LIMITS.connectionsPerSecond} times a second`;
    if (this.connections >= LIMITS.connections) return `opened more than ${LIMITS.connections} connections`;
    this.connections++;
    return undefined;
  }

  /** How many milliseconds to wait before asking again, or 0 if a message may be handled now. */
  delay(now: number): number {
    return this.messages.isExhausted(now) ? BURST_MS / 10 : 0;
  }

  /** A message costs more among many tenants, so the time that it took counts too. The cap excuses a stalled daemon. */
  charge(start: number, end: number): void {
    this.messages.charge(start, Math.min((end - start) / LIMITS.timeShare, BURST_MS));
  }

  /** Keeps a client that fails in a loop from flooding the log. */
  mayComplain(now: number): boolean {
    return this.complaints.take(now);
  }

  /** Nothing would be lost by forgetting it. */
  isBlank(now: number): boolean {
    const limiters = [this.connecting, this.messages, this.complaints];
    return this.connections === 0 && limiters.every((limiter) => limiter.isIdle(now));
  }
}
