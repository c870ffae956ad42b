import { isIPv6 } from 'node:net';
import { READ_ONLY_LIMITS } from '../../system/http/limits.js';
import { createGuardedServer } from '../../system/http/server.js';
import { closeServer, listen, type ListenAddress } from '../../system/net/listen.js';
import type { Logger } from '../../system/log.js';
import { isLoopback } from '../../system/net/loopback.js';
import { createPageApp } from './app.js';
import type { PageSource } from './source.js';

export interface RunningPage {
  url: string;
  stop(): Promise<void>;
}

export async function servePage(source: PageSource, address: ListenAddress, log: Logger): Promise<RunningPage> {
  const loopback = isLoopback(address.host);
  const server = createGuardedServer(
    { limits: READ_ONLY_LIMITS, errorKey: 'error', log },
    createPageApp(source, { loopback, log }),
  );
  const port = await listen(server, address);
  const { host = 'localhost' } = address;
  const url = `http://${isIPv6(host) ? `[${host}]` : host}:${port}/`;
  if (!loopback) log.warn({ url }, 'the web page has no login, and names pods of all namespaces to all who reach it');
  return {
    url,
    stop: async () => {
      const closed = closeServer(server);
      // Browsers open connections ahead of need, and no read is worth waiting for.
      server.closeAllConnections();
      await closed;
    },
  };
}
