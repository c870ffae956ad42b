import type { Socket } from 'node:net';
import { DEFAULT_BURST_MS, RateLimiter } from '../rate-limiter.js';
import type { HttpLimits } from './limits.js';

/** What one remote address is using. */
class Caller {
  /** Oldest first. */
  readonly sockets = new Set<Socket>();
  readonly connectionRate: RateLimiter;
  readonly requestRate: RateLimiter;
  bodyBytes = 0;

  constructor({ connectionsPerSecond, requestsPerSecond }: HttpLimits) {
    this.connectionRate = new RateLimiter(connectionsPerSecond);
    this.requestRate = new RateLimiter(requestsPerSecond);
  }

  /** The caller has no connection and full buckets, so it can be forgotten. */
  isIdle(now: number): boolean {
    return this.sockets.size === 0 && this.connectionRate.isIdle(now) && this.requestRate.isIdle(now);
  }
}

/** The callers of one listener. */
export class Callers {
  private readonly byAddress = new Map<string | undefined, Caller>();
  private connections = 0;
  private sweptAt = -Infinity;

  constructor(private readonly limits: HttpLimits) {}

  /** All the clients of a Unix socket count as one caller. */
  of({ remoteAddress }: Socket): Caller {
    let caller = this.byAddress.get(remoteAddress);
    if (!caller) this.byAddress.set(remoteAddress, (caller = new Caller(this.limits)));
    return caller;
  }

  /** Returns the cause if a connection was closed: either this one, or another to make room for it. */
  admit(socket: Socket, now: number): string | undefined {
    const { connections, connectionsPerCaller, connectionsPerSecond } = this.limits;
    this.sweep(now);
    const caller = this.of(socket);
    if (!caller.connectionRate.take(now)) {
      socket.destroy();
      return `more than ${connectionsPerSecond} new connections a second from one address`;
    }
    if (caller.sockets.size >= connectionsPerCaller) {
      socket.destroy();
      return `more than ${connectionsPerCaller} connections from one address`;
    }
    caller.sockets.add(socket);
    socket.once('close', () => this.drop(caller, socket));
    if (++this.connections <= connections) return undefined;

    // Refusing the new connection would let a few callers shut out all others.
    const largest = [...this.byAddress.values()].reduce((a, b) => (b.sockets.size > a.sockets.size ? b : a));
    const [oldest = socket] = largest.sockets;
    this.drop(largest, oldest.destroy());
    return `more than ${connections} connections in all`;
  }

  private drop(caller: Caller, socket: Socket): void {
    if (caller.sockets.delete(socket)) this.connections--;
  }

  private sweep(now: number): void {
    if (now - this.sweptAt < DEFAULT_BURST_MS) return;
    this.sweptAt = now;
    for (const [address, caller] of this.byAddress) if (caller.isIdle(now)) this.byAddress.delete(address);
  }
}
