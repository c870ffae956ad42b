import { messageOf } from '../../model/user-error.js';
import { READ_ONLY_LIMITS } from './limits.js';
import { createGuardedServer } from './server.js';
import { closeServer, listen, type ListenAddress } from '../net/listen.js';
import type { Metrics } from '../metrics.js';
import { paced } from './paced.js';

export interface HealthServer {
  port: number;
  stop(): Promise<void>;
}

type Answer = [status: number, text: string, contentType?: string];

/** For the kubelet's probes and for Prometheus, which have no client certificate. Nothing here changes state or names a pod. */
export async function serveHealth(
  address: ListenAddress,
  isReady: () => boolean,
  metrics?: Metrics,
  whyNotReady: () => string | undefined = () => undefined,
): Promise<HealthServer> {
  const scrape = metrics && paced(() => metrics.scrape());
  async function answer(path: string | undefined): Promise<Answer> {
    if (path === '/healthz') return [200, 'ok\n'];
    if (path === '/readyz')
      return isReady() ? [200, 'ok\n'] : [503, `${['not ready', whyNotReady()].filter(Boolean).join(': ')}\n`];
    if (path === '/metrics' && scrape) return [200, await scrape(), metrics.contentType];
    return [404, 'no such route; use /healthz, /readyz or /metrics\n'];
  }
  const server = createGuardedServer({ limits: READ_ONLY_LIMITS }, (request, response) => {
    void answer(request.url?.split('?')[0])
      .catch((error: unknown): Answer => [500, `${messageOf(error)}\n`])
      .then(([status, text, type = 'text/plain']) => response.writeHead(status, { 'Content-Type': type }).end(text));
  });
  return { port: await listen(server, address), stop: () => closeServer(server) };
}
