import type { Socket } from 'node:net';
import { DEFAULT_BURST_MS, RateLimiter } from '../rate-limiter.js';
import type { HttpLimits } from './limits.js';

/** What one remote address is using. */
class Caller {
  /** Oldest first. */
  readonly sockets = new Set<Socket>();
  readonly connecting: RateLimiter;
  readonly asking: RateLimiter;
  bodyBytes = 0;

  constructor({ connectionsPerSecond, requestsPerSecond }: HttpLimits) {
    this.connecting = new RateLimiter(connectionsPerSecond);
    this.asking = new RateLimiter(requestsPerSecond);
  }

  /** Nothing would be lost by forgetting it. */
  isIdle(now: number): boolean {
    return this.sockets.size === 0 && this.connecting.isIdle(now) && this.asking.isIdle(now);
  }
}

/** The callers of one listener. */
export class Callers {
  private readonly byAddress = new Map<string | undefined, Caller>();
  private connections = 0;
  private sweptAt = -Infinity;

  constructor(private readonly limits: HttpLimits) {}

  /** All who use a Unix socket are one caller. */
  of({ remoteAddress }: Socket): Caller {
    let caller = this.byAddress.get(remoteAddress);
    if (!caller) this.byAddress.set(remoteAddress, (caller = new Caller(this.limits)));
    return caller;
  }

  /** Says why a connection was closed, if one was: this one, or another to make room for it. */
  admit(socket: Socket, now: number): string | undefined {
    const { connections, connectionsPerCaller, connectionsPerSecond } = this.limits;
    this.sweep(now);
    const caller = this.of(socket);
    if (!caller.connecting.take(now)) {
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

    // Refusing the newcomer would let a few callers shut out all others.
    const greediest = [...this.byAddress.values()].reduce((a, b) => (b.sockets.size > a.sockets.size ? b : a));
    const [oldest = socket] = greediest.sockets;
    this.drop(greediest, oldest.destroy());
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
