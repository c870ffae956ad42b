import { RateLimiter } from '../../system/rate-limiter.js';

export const LIMITS = {
  /** For one account. */
  connections: 256,
  /** For one account. All of its processes reconnect at once after a daemon restart; new ones start far slower. */
  connectionsPerSecond: 1000,
  /** For one account. Further messages are delayed, not dropped, since an allocation loop is legitimate. */
  messagesPerSecond: 10_000,
  /** The share of the daemon's time that one account may use. Further messages are delayed. */
  timeShare: 1 / 3,
  /** For one connection. Eight GPUs cut into seven MIG instances each make 56. */
  gpus: 64,
  /** For one connection, beyond what the kernel buffers. */
  unreadBytes: 64 * 1024,
  /** The time allowed for the handshake. After that a connection may stay silent, as a stopped process does. */
  greetingMs: 60_000,
};

/** The message limiter's burst size, which also bounds how long one account keeps the daemon busy at a stretch. */
const BURST_MS = 100;
const QUIET_MS = 10_000;

/** Limits the connections, messages and log lines of one account: a pod or a local user. */
export class AccountLimiter {
  connections = 0;
  private readonly connecting = new RateLimiter(LIMITS.connectionsPerSecond);
  private readonly messages = new RateLimiter(LIMITS.messagesPerSecond, BURST_MS);
  private readonly logLines = RateLimiter.oncePer(QUIET_MS);

  /** Counts a connection, or says why it is refused. Messages count separately, so a busy pod can start a process. */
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

  /** Charges for a message's handling time, which grows with the tenants. The cap spares clients if the daemon stalls. */
  charge(start: number, end: number): void {
    this.messages.charge(start, Math.min((end - start) / LIMITS.timeShare, BURST_MS));
  }

  /** Keeps a client that fails in a loop from flooding the log. */
  mayLog(now: number): boolean {
    return this.logLines.take(now);
  }

  /** True if this limiter holds no state, and so can be dropped. */
  isIdle(now: number): boolean {
    const limiters = [this.connecting, this.messages, this.logLines];
    return this.connections === 0 && limiters.every((limiter) => limiter.isIdle(now));
  }
}
