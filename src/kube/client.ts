import type { IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { WebSocket } from 'ws';
import { messageOf, UserError } from '../model/user-error.js';
import { ApiError, toApiError } from './api-error.js';
import { Deadline } from './deadline.js';
import { loadKubeconfig, type ConnectOptions } from './kubeconfig.js';
import { createTransport, type ApiRequest, type Transport } from './transport.js';

export type { ConnectOptions };

export interface RequestOptions {
  /** Sent as JSON. */
  body?: unknown;
  /** By default JSON, or a merge patch for PATCH. */
  contentType?: string;
  signal?: AbortSignal;
  /** For the whole exchange, except an interactive login. The default timeout excludes any credential plugin's time. */
  timeoutMs?: number;
  /** False where 429 is a final answer, as for an eviction, and not throttling. */
  retryThrottled?: boolean;
}

export interface KubeClient {
  /** Raw JSON both ways. `path` may have a query. Rejects with an ApiError if the API server refuses. */
  request(method: string, path: string, options?: RequestOptions): Promise<unknown>;
  /** Resolves when the API server has accepted a watch, to its events. Only `signal` limits the time. */
  stream(path: string, signal: AbortSignal): Promise<AsyncIterable<unknown>>;
  /** Resolves to an open socket that is paused. */
  openWebSocket(path: string, protocol: string, deadline: Deadline): Promise<WebSocket>;
  /** The namespace of the kubeconfig's context. */
  namespace: string;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_THROTTLED_RETRIES = 3;
const COMMON_HEADERS = { Accept: 'application/json', 'User-Agent': 'gpubaton' };

async function readApiError(response: IncomingMessage): Promise<ApiError> {
  const body = await text(response);
  try {
    return toApiError(JSON.parse(body), response.statusCode);
  } catch {
    return toApiError(undefined, response.statusCode);
  }
}

async function accepted(transport: Transport, outgoing: ApiRequest, retryThrottled = true): Promise<IncomingMessage> {
  for (let retries = 0; ; retries++) {
    const response = await transport.send(outgoing);
    if (response.statusCode !== undefined && response.statusCode < 300) return response;
    const refusal = await readApiError(response);
    // A throttled request was not carried out, so even a write may be sent again.
    const seconds = Number(response.headers['retry-after']);
    if (!retryThrottled || refusal.status !== 429 || !(seconds >= 0) || retries === MAX_THROTTLED_RETRIES)
      throw refusal;
    await sleep(seconds * 1000, undefined, { signal: outgoing.signal });
  }
}

async function* jsonLines(response: IncomingMessage): AsyncIterable<unknown> {
  let partial = '';
  for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
    const lines = chunk.split('\n');
    lines[0] = partial + (lines[0] ?? '');
    partial = lines.pop() ?? '';
    for (const line of lines) if (line.trim()) yield JSON.parse(line);
  }
  if (partial.trim()) yield JSON.parse(partial);
}

async function request(transport: Transport, method: string, path: string, options: RequestOptions): Promise<unknown> {
  const { signal, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
  signal?.throwIfAborted();
  const body = options.body === undefined ? undefined : JSON.stringify(options.body);
  const contentType = options.contentType ?? (method === 'PATCH' ? 'application/merge-patch+json' : 'application/json');
  const headers =
    body === undefined
      ? COMMON_HEADERS
      : { ...COMMON_HEADERS, 'Content-Type': contentType, 'Content-Length': String(Buffer.byteLength(body)) };

  // Not AbortSignal.any: on Node 20 it leaks a little for each use of a long-lived signal.
  const deadline = new Deadline(timeoutMs, options.timeoutMs === undefined);
  signal?.addEventListener('abort', deadline.expire);
  try {
    const outgoing = { method, path, headers, body, signal: deadline.signal, deadline };
    const reply = await text(await accepted(transport, outgoing, options.retryThrottled));
    return reply === '' ? undefined : JSON.parse(reply);
  } catch (error) {
    if (error instanceof ApiError || error instanceof UserError) throw error;
    signal?.throwIfAborted();
    const cause = deadline.signal.aborted ? `no answer in ${timeoutMs / 1000} s` : messageOf(error);
    throw new Error(`a request to the API server at ${transport.server} failed: ${cause}`, { cause: error });
  } finally {
    deadline.cancel();
    signal?.removeEventListener('abort', deadline.expire);
  }
}

/**
 * A client for the first of: the given file, $KUBECONFIG, the pod's service account, ~/.kube/config.
 * Undefined if that names no cluster. No request is made yet.
 */
export async function connect(options: ConnectOptions = {}): Promise<KubeClient | undefined> {
  const config = await loadKubeconfig(options);
  if (!config) return undefined;
  const transport = createTransport(config);
  return {
    request: (method, path, requestOptions = {}) => request(transport, method, path, requestOptions),
    stream: async (path, signal) =>
      jsonLines(await accepted(transport, { method: 'GET', path, headers: COMMON_HEADERS, signal })),
    openWebSocket: async (path, protocol, deadline) => {
      const outcome = await transport.upgrade(path, protocol, { signal: deadline.signal, deadline });
      if ('socket' in outcome) return outcome.socket;
      throw await readApiError(outcome.refusal);
    },
    namespace: config.getContextObject(config.currentContext)?.namespace || 'default',
  };
}
