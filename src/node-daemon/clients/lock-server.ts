import { createServer, type Socket } from 'node:net';
import type { Logger } from '../../system/log.js';
import type { LockService } from './lock-service.js';
import type { SocketPaths } from '../sockets/paths.js';
import { keepListening, socketSpecOf, type SocketSpec } from '../sockets/listen.js';
import { Allowance } from './allowance.js';
import { acceptAndShed } from './backlog.js';
import { Connection } from './connection.js';
import { identify, type Peer } from './identity.js';
import { ClientFault } from './wire.js';

/** A connection that is within its account's limits. A fault destroys its socket with that error. */
export interface Caller {
  socket: Socket;
  peer: Peer;
  tenant: string;
  allowance: Allowance;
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
  /** For other protocols. An account has one allowance for all sockets. */
  adapters?: readonly Listener[];
}

const SWEEP_MS = 60_000;
/** How a process that has ended looks from here. */
const HANG_UPS = new Set<string | undefined>(['ECONNRESET', 'EPIPE']);

/** For libgpubaton.so. */
export function libraryListener(spec: SocketSpec, lock: LockService): Listener {
  return { spec, serve: ({ socket, tenant, allowance }) => new Connection(socket, tenant, allowance, lock).serve() };
}

/** Serves the sockets that pods see. Resolves to a function that stops them. */
export async function serveLock(options: LockServerOptions): Promise<() => Promise<void>> {
  const { paths, lock, log, procRoot, adapters = [] } = options;
  const allowances = new Map<string, Allowance>();
  const sockets = new Set<Socket>();

  function admit(socket: Socket, peer: Peer, listener: Listener): boolean {
    const { tenant, account } = identify(peer, procRoot);
    const allowance = allowances.get(account) ?? new Allowance();
    allowances.set(account, allowance);
    socket.on('error', (error: NodeJS.ErrnoException) => {
      if (HANG_UPS.has(error.code) || !allowance.mayComplain(performance.now())) return;
      const detail = error instanceof ClientFault ? { cause: error.message } : { err: error };
      log.warn({ tenant: lock.nameOf(tenant), ...detail }, 'cut off a client');
    });
    const refusal = allowance.admit(performance.now());
    if (refusal) {
      socket.destroy(new ClientFault(refusal));
      return false;
    }
    sockets.add(socket);
    socket.on('close', () => {
      allowance.connections--;
      sockets.delete(socket);
    });
    listener.serve({ socket, peer, tenant, allowance });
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
    for (const [account, allowance] of allowances) if (allowance.isBlank(performance.now())) allowances.delete(account);
  }, SWEEP_MS);
  const closers: (() => Promise<unknown>)[] = [];

  async function stop(): Promise<void> {
    clearInterval(sweep);
    const closed = closers.map((close) => close());
    // All in one go: holders outlast the daemon, so no waiter may hear that their connections have closed.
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
