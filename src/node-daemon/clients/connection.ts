import type { Socket } from 'node:net';
import type { LockHandle, LockService } from './lock-service.js';
import { LIMITS, type AccountLimiter } from './account-limiter.js';
import {
  ClientFault,
  formatMemory,
  formatReply,
  MAX_LINE_BYTES,
  parseRequest,
  PROTOCOL_VERSION,
  type Request,
} from './wire.js';

/** Cuts off a client that lets its replies pile up. */
export function sendTo(socket: Socket, message: string | Buffer): void {
  if (!socket.writable) return;
  socket.write(message);
  if (socket.writableLength > LIMITS.unreadBytes) socket.destroy(new ClientFault('does not read its replies'));
}

/** Cuts off a client that has not finished its handshake in time. */
export function expectHandshake(socket: Socket, isDone: () => boolean): void {
  const deadline = setTimeout(() => {
    if (!isDone()) socket.destroy(new ClientFault(`did not introduce itself in ${LIMITS.greetingMs / 1000} s`));
  }, LIMITS.greetingMs);
  socket.on('close', () => clearTimeout(deadline));
}

/** One process of libgpubaton.so. A fault destroys the socket with that error. */
export class Connection {
  private unread = '';
  private pause: NodeJS.Timeout | undefined;
  private handle: LockHandle | undefined;
  private readonly gpus = new Set<string>();

  constructor(
    private readonly socket: Socket,
    private readonly tenant: string,
    private readonly limiter: AccountLimiter,
    private readonly lock: LockService,
  ) {}

  serve(): void {
    expectHandshake(this.socket, () => this.handle !== undefined);
    this.socket.setEncoding('latin1').on('data', (text: string) => {
      this.unread += text;
      this.work();
    });
    this.socket.on('close', () => {
      clearTimeout(this.pause);
      this.handle?.({ type: 'disconnect' });
    });
  }

  private work(): void {
    try {
      this.readLines();
    } catch (error) {
      this.socket.destroy(error as Error);
    }
  }

  private readLines(): void {
    while (!this.socket.destroyed) {
      const end = this.unread.indexOf('\n');
      if ((end < 0 ? this.unread.length : end) >= MAX_LINE_BYTES) {
        throw new ClientFault(`sent a line of more than ${MAX_LINE_BYTES} bytes`);
      }
      if (end < 0) break;
      const start = performance.now();
      const delay = this.limiter.delay(start);
      if (delay > 0) {
        this.socket.pause();
        this.pause = setTimeout(() => this.work(), delay);
        return;
      }
      const request = parseRequest(this.unread.slice(0, end));
      this.unread = this.unread.slice(end + 1);
      if (request) this.answer(request);
      this.limiter.charge(start, performance.now());
    }
    this.socket.resume();
  }

  private answer(request: Request): void {
    if (request.type === 'ping') {
      this.send('pong');
    } else if (request.type === 'query') {
      const { gpu, claim } = request;
      this.send(formatMemory(gpu, this.lock.queryMemory({ tenant: this.tenant, gpu, claim }, this.handle)));
    } else if (request.type === 'hello') {
      if (this.handle) throw new ClientFault('sent hello twice');
      const evicts = request.evicts === true && this.lock.swapsMappedMemory;
      this.send(`welcome version=${PROTOCOL_VERSION}${evicts ? ' evict=1' : ''}`);
      this.handle = this.lock.connect(this.tenant, request.declared, (reply) => this.send(formatReply(reply)), evicts);
    } else {
      if (!this.handle) throw new ClientFault(`sent ${request.type} before hello`);
      if ('gpu' in request && this.gpus.add(request.gpu).size > LIMITS.gpus) {
        throw new ClientFault(`named more than ${LIMITS.gpus} GPUs`);
      }
      this.handle(request);
    }
  }

  private send(line: string): void {
    sendTo(this.socket, `${line}\n`);
  }
}
