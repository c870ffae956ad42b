import { EXTENDER_LIMITS } from '../../system/http/limits.js';
import { createGuardedServer } from '../../system/http/server.js';
import { closeServer, listen, type ListenAddress } from '../../system/net/listen.js';
import type { Logger } from '../../system/log.js';
import type { Metrics } from '../../system/metrics.js';
import { createApp, type Service } from './app.js';
import type { Ledger } from '../../placement/scheduler-cache.js';
import { measureCalls, measureFleet } from './metrics.js';
import type { MutualTls } from '../../pki/mutual-tls/mutual-tls.js';
import type { Backend, Desk } from '../verbs.js';

export interface RunningExtender {
  port: number;
  isReady(): boolean;
  desk(): Desk;
  /** Lets calls under way finish. */
  stop(): Promise<void>;
}

const EXPIRY_INTERVAL_MS = 1000;

export async function startServer(
  service: Service,
  { address, tls, log, metrics }: { address: ListenAddress; tls?: MutualTls; log: Logger; metrics?: Metrics },
): Promise<RunningExtender> {
  if (metrics) measureFleet(metrics, () => service.desk());
  if (tls) metrics?.certificateExpiry(() => tls.validTo);
  const app = createApp(service, log, tls?.gate, metrics && measureCalls(metrics));
  const guard = { limits: EXTENDER_LIMITS, errorKey: 'Error', log };
  const server = tls ? createGuardedServer(guard, app, tls.createServer.bind(tls)) : createGuardedServer(guard, app);
  const port = await listen(server, address);
  const expiry = setInterval(() => service.desk().ledger.expire(), EXPIRY_INTERVAL_MS);
  log.info({ port }, 'listening');
  return {
    port,
    isReady: () => server.listening && service.isReady(),
    desk: () => service.desk(),
    stop: async () => {
      clearInterval(expiry);
      await closeServer(server);
    },
  };
}

/** Plain HTTP, from one ledger. */
export function serve(
  ledger: Ledger,
  backend: Backend,
  address: ListenAddress,
  log: Logger,
  metrics?: Metrics,
): Promise<RunningExtender> {
  return startServer(
    { desk: () => ({ ledger, backend }), isReady: () => backend.isReady() },
    { address, log, metrics },
  );
}
