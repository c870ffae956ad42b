import { createServer, type IncomingMessage, type RequestListener, type Server } from 'node:http';
import type { ServerOptions } from 'node:https';
import type { Socket } from 'node:net';
import { MiB } from '../../model/size.js';
import type { Logger } from '../log.js';
import { closeServer, listen, type ListenAddress } from '../net/listen.js';
import { RateLimiter } from '../rate-limiter.js';
import { Callers } from './callers.js';
import { bodyTooLarge, READ_ONLY_LIMITS, type HttpLimits } from './limits.js';
import { sendMessage } from './respond.js';

export interface GuardOptions {
  limits: HttpLimits;
  /** Where this listener's clients look for a cause in a JSON answer. Without one, refusals are plain text. */
  errorKey?: string;
  log?: Logger;
}

export interface RunningServer {
  port: number;
  stop(): Promise<void>;
}

type Refusal = [status: number, cause: string];

const QUIET_MS = 10_000;
const DEADLINE_CHECK_MS = 1000;

/** A body of unstated length counts as the largest allowed. The handler that reads it must enforce that limit. */
function lengthOf({ headers }: IncomingMessage, { bodyBytes }: HttpLimits): number {
  return 'transfer-encoding' in headers ? bodyBytes : Number(headers['content-length'] ?? 0);
}

function refusalOf(request: IncomingMessage, callers: Callers, limits: HttpLimits): Refusal | undefined {
  const { requestsPerSecond, bodyBytes, bodyBytesAtOnce } = limits;
  const caller = callers.of(request.socket);
  if (!caller.requestRate.take(performance.now())) {
    return [429, `more than ${requestsPerSecond} requests a second from one address; slow down`];
  }
  const length = lengthOf(request, limits);
  if (length > bodyBytes) return [413, bodyTooLarge(bodyBytes)];
  if (length === 0 || bodyBytesAtOnce === Infinity) return undefined;
  if (caller.bodyBytes + length > bodyBytesAtOnce) {
    return [429, `more than ${bodyBytesAtOnce / MiB} MiB of requests under way from one address; send fewer at once`];
  }
  caller.bodyBytes += length;
  // A request that is answered early and then abandoned never closes, so its connection's end counts too.
  const { socket } = request;
  const release = (): void => {
    caller.bodyBytes -= length;
    request.off('close', release);
    socket.off('close', release);
  };
  request.on('close', release);
  socket.on('close', release);
  return undefined;
}

/** Makes a server that enforces the limits. Every HTTP listener is made here, and those that speak TLS pass `create`. */
export function createGuardedServer(guard: GuardOptions, listener: RequestListener): Server;
export function createGuardedServer<S extends Server>(
  guard: GuardOptions,
  listener: RequestListener,
  create: (options: ServerOptions, listener: RequestListener) => S,
): S;
export function createGuardedServer(
  { limits, errorKey, log }: GuardOptions,
  listener: RequestListener,
  create: (options: ServerOptions, listener: RequestListener) => Server = createServer,
): Server {
  const callers = new Callers(limits);
  const warnings = RateLimiter.oncePer(QUIET_MS);
  function warn(address: string | undefined, cause: string): void {
    if (warnings.take(performance.now())) log?.warn({ address, cause }, 'a caller exceeded a limit');
  }

  const options: ServerOptions = {
    maxHeaderSize: limits.headerBytes,
    // Also bounds how long a silent connection can hold up a shutdown.
    handshakeTimeout: limits.headersMs,
    headersTimeout: limits.headersMs,
    requestTimeout: limits.requestMs,
    keepAliveTimeout: limits.idleMs,
    connectionsCheckingInterval: DEADLINE_CHECK_MS,
  };
  const server = create(options, (request, response) => {
    const refusal = refusalOf(request, callers, limits);
    if (refusal) {
      const [status, cause] = refusal;
      warn(request.socket.remoteAddress, cause);
      if (status === 429) response.setHeader('Retry-After', '1');
      // The connection stays open and the body is thrown away, since a hang-up could overtake the answer.
      sendMessage(response, status, cause, errorKey);
    } else {
      listener(request, response);
    }
  });
  return server.setTimeout(limits.stalledMs).on('connection', (socket: Socket) => {
    const { remoteAddress } = socket;
    const cause = callers.admit(socket, performance.now());
    if (cause) warn(remoteAddress, cause);
  });
}

/** Serves plain HTTP under the read-only limits. */
export async function serveReadOnly(
  address: ListenAddress,
  listener: RequestListener,
  errorKey?: string,
): Promise<RunningServer> {
  const server = createGuardedServer({ limits: READ_ONLY_LIMITS, errorKey }, listener);
  return { port: await listen(server, address), stop: () => closeServer(server) };
}
