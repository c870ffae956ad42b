import { serveHealth } from '../system/http/health.js';
import { serveOnLoopback } from '../system/http/loopback-server.js';
import { createLogger, type LogLevel } from '../system/log.js';
import type { ListenAddress } from '../system/net/listen.js';
import { STATUS_PATH } from './control/api.js';
import type { DriverOptions } from './driver/supervisor.js';
import type { DaemonOptions } from './options.js';
import { DaemonRun } from './run.js';

export interface MainOptions extends Omit<DaemonOptions, 'log' | 'metrics'>, DriverOptions {
  logLevel: LogLevel;
  healthListen?: ListenAddress;
  statusListen?: ListenAddress;
}

/** EX_TEMPFAIL. It is not 0, so that a container with the restart policy `on-failure` is replaced too. */
const EXIT_FOR_RESTART = 75;

/** Runs the daemon with its health and status servers, until `signal` aborts or the daemon needs a new container. */
export async function daemonMain(options: MainOptions, signal: AbortSignal): Promise<void> {
  const { healthListen, statusListen } = options;
  const log = createLogger('daemon', options.logLevel);
  const metrics = healthListen && new (await import('../system/metrics.js')).Metrics();
  const daemon = new DaemonRun({ ...options, log, metrics }, signal);
  const whyNotReady = (): string | undefined => daemon.whyNotReady();
  const health = healthListen && (await serveHealth(healthListen, () => !whyNotReady(), metrics, whyNotReady));
  if (health) log.info({ port: health.port }, 'answering probes');

  let statusServer;
  try {
    if (statusListen) {
      statusServer = await serveOnLoopback(statusListen, STATUS_PATH, () => daemon.status());
      log.debug({ port: statusServer.port }, 'serving the status');
    }
    const reason = await daemon.run();
    if (reason !== undefined) {
      log.warn({ reason }, 'exiting, since only a new container can get the GPUs');
      process.exitCode = EXIT_FOR_RESTART;
    }
  } finally {
    await statusServer?.stop();
    await health?.stop();
  }
  log.info('stopped');
}
