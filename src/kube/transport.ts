import http, { type IncomingMessage } from 'node:http';
import https, { type RequestOptions } from 'node:https';
import type { KubeConfig } from '@kubernetes/client-node';
import type { WebSocket } from 'ws';
import { quote, UserError } from '../model/user-error.js';
import { credentialsOf, unlessAborted } from './credentials.js';
import type { Deadline } from './deadline.js';
import type { Cluster } from './kubeconfig.js';
import { proxyFor } from './proxy.js';
import { createAgent } from './tunnel.js';

interface RequestLimits {
  signal: AbortSignal;
  /** The deadline that aborts `signal`, if it is to be paused while the user logs in. */
  deadline?: Deadline;
}

export interface ApiRequest extends RequestLimits {
  method: string;
  path: string;
  headers: Record<string, string>;
  body?: string;
}

type Upgrade = { socket: WebSocket } | { refusal: IncomingMessage };

export interface Transport {
  server: string;
  /** Resolves once the headers are in. The signal also ends the reading of the body. */
  send(outgoing: ApiRequest): Promise<IncomingMessage>;
  /** Resolves to the plain response if the API server refuses the upgrade. The signal ends only the handshake. */
  upgrade(path: string, protocol: string, limits: RequestLimits): Promise<Upgrade>;
}

// Idle connections are dropped before the API server (90 s) or a load balancer (often 60 s) drops them under a request.
const POOL = { keepAlive: true, maxSockets: 64, timeout: 30_000 };

/** Adjusts the kubeconfig's entries where client-node is stricter than kubectl. */
function prepare(config: KubeConfig): Cluster {
  const cluster = config.getCurrentCluster();
  if (!cluster || !/^https?:\/\//.test(cluster.server) || !URL.canParse(cluster.server)) {
    throw new UserError(
      `the kubeconfig's server ${quote(cluster?.server ?? '')} is not a URL; write https://HOST:PORT`,
    );
  }
  const asWritten = { ...cluster };
  // client-node refuses plain HTTP, such as `kubectl proxy`, without this flag.
  if (cluster.server.startsWith('http:')) Object.assign(cluster, { skipTLSVerify: true });
  // client-node would build a proxy agent of its own, which is not used.
  Object.assign(cluster, { proxyUrl: undefined });
  // client-node ignores the cluster's CA when the context has no user.
  if (!config.getCurrentUser()) config.addUser({ name: config.getContextObject(config.currentContext)?.user ?? '' });
  return asWritten;
}

/** Rotated credentials are picked up; connections are shared. */
export function createTransport(config: KubeConfig): Transport {
  const cluster = prepare(config);
  const server = cluster.server.replace(/\/+$/, '');
  const url = new URL(server);
  // Clusters inject proxy variables into pods for egress, often without the Service network in NO_PROXY.
  const proxy = proxyFor(url, cluster.proxyUrl, cluster.isOfThisPod ? {} : process.env);
  const protocol = url.protocol === 'https:' ? https : http;
  const agent = createAgent(url, proxy, POOL);
  const credentials = credentialsOf(config, cluster);

  /** A request refused with 401 was not carried out, so it is sent once more if a plugin can give new credentials. */
  async function authenticated<T>(
    { signal, deadline }: RequestLimits,
    attempt: (options: RequestOptions) => Promise<T>,
    responseIn: (outcome: T) => IncomingMessage | undefined,
  ): Promise<T> {
    for (let isRetry = false; ; isRetry = true) {
      signal.throwIfAborted();
      const { options, discard } = await credentials(signal, deadline);
      // Node.js reports an abort only once the request has a socket, which a proxy may be slow to give.
      const outcome = await (proxy ? unlessAborted(attempt(options), signal) : attempt(options));
      const response = responseIn(outcome);
      if (response?.statusCode !== 401 || !discard) return outcome;
      discard();
      if (isRetry) return outcome;
      response.destroy();
    }
  }

  function exchange(outgoing: ApiRequest, common: RequestOptions): Promise<IncomingMessage> {
    const { method, path, body, signal } = outgoing;
    const headers = { ...outgoing.headers, ...(common.headers as object) };
    return new Promise((resolve, reject) => {
      let answered = false;
      const request = protocol.request(server + path, { ...common, method, headers, signal, agent }, (response) => {
        answered = true;
        resolve(response);
      });
      request.on('error', (error: NodeJS.ErrnoException) => {
        // A kept connection may have closed meanwhile. Only a read is safe to send twice.
        const stale = request.reusedSocket && error.code === 'ECONNRESET' && !answered;
        if (stale && method === 'GET') resolve(exchange(outgoing, common));
        else reject(error);
      });
      request.end(body);
    });
  }

  async function handshake(path: string, subprotocol: string, common: RequestOptions): Promise<Upgrade> {
    const { WebSocket } = await import('ws');
    const headers = { 'User-Agent': 'gpubaton', ...(common.headers as object) };
    const options: RequestOptions = { ...common, headers, agent: createAgent(url, proxy) };
    return new Promise((resolve, reject) => {
      const socket = new WebSocket(server + path, subprotocol, { ...options, perMessageDeflate: false });
      socket.on('error', reject).on('unexpected-response', (_request, refusal) => resolve({ refusal }));
      socket.on('open', () => {
        // Paused until the caller listens, or the first messages would be lost.
        socket.pause();
        resolve({ socket });
      });
    });
  }

  return {
    server,
    send: (outgoing) =>
      authenticated(
        outgoing,
        (options) => exchange(outgoing, options),
        (response) => response,
      ),
    upgrade: (path, subprotocol, limits) =>
      authenticated(
        limits,
        (options) => handshake(path, subprotocol, { ...options, signal: limits.signal }),
        (outcome) => ('refusal' in outcome ? outcome.refusal : undefined),
      ),
  };
}
