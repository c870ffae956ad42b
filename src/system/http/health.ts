import type { IncomingMessage, ServerResponse } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../model/user-error.js';
import type { Metrics } from '../metrics.js';
import type { ListenAddress } from '../net/listen.js';
import { sendMessage } from './respond.js';
import { serveReadOnly, type RunningServer } from './server.js';

type Route = (request: IncomingMessage, response: ServerResponse) => void;

interface HealthOptions {
  whyNotReady: () => string | undefined;
  metrics?: Metrics;
  /** The JSON key for the reason in a 503. Without one, the reason is plain text. */
  errorKey?: string;
}

const REST_PER_WORK = 2;
/** Caps the rest after a run during which the process was stalled. */
const LONGEST_REST_MS = 2000;

/** Keeps `work` to a third of the process's time, however many callers there are. Waiting callers share the next run. */
export function throttled<T>(work: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | undefined;
  let restUntil = -Infinity;

  async function run(): Promise<T> {
    await sleep(Math.max(restUntil - performance.now(), 0));
    next = undefined;
    const start = performance.now();
    try {
      return await work();
    } finally {
      const end = performance.now();
      restUntil = end + Math.min((end - start) * REST_PER_WORK, LONGEST_REST_MS);
    }
  }
  return () => (next ??= run());
}

/** /healthz, /readyz and, with `metrics`, /metrics. None of them changes state or names a pod. */
export function healthRoutes({ whyNotReady, metrics, errorKey }: HealthOptions): Map<string, Route> {
  const routes = new Map<string, Route>();
  routes.set('/healthz', (_request, response) => sendMessage(response, 200, 'ok'));
  routes.set('/readyz', (_request, response) => {
    const reason = whyNotReady();
    if (reason) sendMessage(response, 503, reason, errorKey);
    else sendMessage(response, 200, 'ok');
  });
  if (!metrics) return routes;
  const scrape = throttled(() => metrics.scrape());
  return routes.set('/metrics', (_request, response) => {
    scrape().then(
      (text) => response.setHeader('Content-Type', metrics.contentType).end(text),
      (error: unknown) => sendMessage(response, 500, messageOf(error)),
    );
  });
}

/** Serves the health routes alone, over plain HTTP, since the kubelet and Prometheus have no client certificate. */
export function serveHealth(
  address: ListenAddress,
  isReady: () => boolean,
  metrics?: Metrics,
  reason?: () => string | undefined,
): Promise<RunningServer> {
  const whyNotReady = (): string | undefined =>
    isReady() ? undefined : ['not ready', reason?.()].filter(Boolean).join(': ');
  const routes = healthRoutes({ whyNotReady, metrics });
  return serveReadOnly(address, (request, response) => {
    const route = routes.get(request.url?.split('?')[0] ?? '');
    if (route) route(request, response);
    else sendMessage(response, 404, 'no such route; use /healthz, /readyz or /metrics');
  });
}
