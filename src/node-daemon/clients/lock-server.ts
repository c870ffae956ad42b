import { createServer, type Socket } from 'node:net';
import type { Logger } from '../../system/log.js';
import type { LockService } from './lock-service.js';
import type { SocketPaths } from '../sockets/paths.js';
import { keepListening, socketSpecOf, type SocketSpec } from '../sockets/listen.js';
import { AccountLimiter } from './account-limiter.js';
import { acceptAndShed } from './backlog.js';
import { Connection } from './connection.js';
import { identify, type Peer } from './identity.js';
import { ClientFault } from './wire.js';

/** A connection that is within its account's limits. A fault destroys its socket with that error. */
export interface Caller {
  socket: Socket;
  peer: Peer;
  tenant: string;
  limiter: AccountLimiter;
}

/** A socket, and the protocol that is spoken on it. */
export interface Listener {
  spec: SocketSpec;
  serve(caller: Caller): void;
}

export interface LockServerOptions {
  paths: SocketPaths;
  lock: LockService;
  log: Logger;
  procRoot?: string;
  /** Listeners for other protocols. An account's rate limits apply across all sockets. */
  adapters?: readonly Listener[];
}

const SWEEP_MS = 60_000;
/** The socket errors that mean only that the client's process has exited. */
const HANG_UPS = new Set<string | undefined>(['ECONNRESET', 'EPIPE']);

/** For libgpubaton.so. */
export function libraryListener(spec: SocketSpec, lock: LockService): Listener {
  return { spec, serve: ({ socket, tenant, limiter }) => new Connection(socket, tenant, limiter, lock).serve() };
}

/** Serves the sockets that pods see. Resolves to a function that stops them. */
export async function serveLock(options: LockServerOptions): Promise<() => Promise<void>> {
  const { paths, lock, log, procRoot, adapters = [] } = options;
  const accounts = new Map<string, AccountLimiter>();
  const sockets = new Set<Socket>();

  function admit(socket: Socket, peer: Peer, listener: Listener): boolean {
    const { tenant, account } = identify(peer, procRoot);
    const limiter = accounts.get(account) ?? new AccountLimiter();
    accounts.set(account, limiter);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (HANG_UPS.has(error.code) || !limiter.mayLog(performance.now())) return;
      const detail = error instanceof ClientFault ? { cause: error.message } : { err: error };
      log.warn({ tenant: lock.nameOf(tenant), ...detail }, 'cut off a client');
    });
    const refusal = limiter.admit(performance.now());
    if (refusal) {
      socket.destroy(new ClientFault(refusal));
      return false;
    }
    sockets.add(socket);
    socket.on('close', () => {
      limiter.connections--;
      sockets.delete(socket);
    });
    listener.serve({ socket, peer, tenant, limiter });
    return true;
  }

  async function open(listener: Listener): Promise<() => Promise<unknown>> {
    const server = createServer((socket) => {
      try {
        acceptAndShed(server, socket, (each, peer) => admit(each, peer, listener));
      } catch (error) {
        log.error({ err: error }, 'could not accept a client');
        socket.destroy();
      }
    });
    const stopKeeping = await keepListening(server, listener.spec, log);
    server.on('error', (error) => {
      if (server.listening) log.error({ err: error }, 'could not accept a client');
    });
    return () => {
      stopKeeping();
      return new Promise((resolve) => server.close(resolve));
    };
  }

  const sweep = setInterval(() => {
    for (const [account, limiter] of accounts) if (limiter.isIdle(performance.now())) accounts.delete(account);
  }, SWEEP_MS);
  const closers: (() => Promise<unknown>)[] = [];

  async function stop(): Promise<void> {
    clearInterval(sweep);
    const closed = closers.map((close) => close());
    // All close in one tick. Holders outlast the daemon, so their disconnects must not grant the lock to a waiter.
    for (const socket of sockets) socket.destroy();
    await Promise.all(closed);
  }

  const own = libraryListener(socketSpecOf(paths, 'lock'), lock);
  try {
    for (const listener of [own, ...adapters]) closers.push(await open(listener));
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}
