import { once } from 'node:events';
import type { Server as HttpServer } from 'node:http';
import type { AddressInfo, Server } from 'node:net';
import { messageOf, UserError } from '../../model/user-error.js';

export interface ListenAddress {
  /** Absent for every interface. */
  host?: string;
  port: number;
}

const ADDRESS = /^(?:\[(.+)\]|([^:]*)):(\d{1,5})$/;
const SHUTDOWN_GRACE_MS = 10_000;

export function parseListenAddress(text: string): ListenAddress {
  const [, ipv6, name, port] = ADDRESS.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new UserError('is not an address; write HOST:PORT, such as 127.0.0.1:8443 or :8443');
  }
  return { host: ipv6 ?? (name || undefined), port: Number(port) };
}

/** Resolves to the port, which is the system's choice when 0 was asked for. */
export async function listen(server: Server, { host, port }: ListenAddress): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new UserError(`cannot listen on ${host ?? ''}:${port} (${messageOf(error)}); choose another address`);
  }
  return (server.address() as AddressInfo).port;
}

/** Lets requests under way finish, for a bounded time. */
export async function closeServer(server: HttpServer): Promise<void> {
  const deadline = setTimeout(() => server.closeAllConnections(), SHUTDOWN_GRACE_MS);
  const sweep = setInterval(() => server.closeIdleConnections(), 50);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(deadline);
  clearInterval(sweep);
}
