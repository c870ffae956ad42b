import { EXTENDER_LIMITS } from '../../system/http/limits.js';
import { createGuardedServer } from '../../system/http/server.js';
import { closeServer, listen, type ListenAddress } from '../../system/net/listen.js';
import type { Logger } from '../../system/log.js';
import type { Metrics } from '../../system/metrics.js';
import { createApp, type ExtenderService } from './app.js';
import { measureCalls, measureGpus } from './metrics.js';
import type { MutualTls } from '../../pki/mutual-tls/mutual-tls.js';
import type { SchedulerState } from '../verbs.js';

export interface RunningExtender {
  port: number;
  isReady(): boolean;
  state(): SchedulerState;
  /** Lets calls under way finish. */
  stop(): Promise<void>;
}

const EXPIRY_INTERVAL_MS = 1000;

export async function startServer(
  service: ExtenderService,
  { address, tls, log, metrics }: { address: ListenAddress; tls?: MutualTls; log: Logger; metrics?: Metrics },
): Promise<RunningExtender> {
  if (metrics) measureGpus(metrics, () => service.state());
  if (tls) metrics?.certificateExpiry(() => tls.validTo);
  const app = createApp(service, log, tls?.gate, metrics && measureCalls(metrics));
  const guard = { limits: EXTENDER_LIMITS, errorKey: 'Error', log };
  const server = tls ? createGuardedServer(guard, app, tls.createServer.bind(tls)) : createGuardedServer(guard, app);
  const port = await listen(server, address);
  const expiry = setInterval(() => service.state().scheduler.expire(), EXPIRY_INTERVAL_MS);
  log.info({ port }, 'listening');
  return {
    port,
    isReady: () => server.listening && service.isReady(),
    state: () => service.state(),
    stop: async () => {
      clearInterval(expiry);
      await closeServer(server);
    },
  };
}
