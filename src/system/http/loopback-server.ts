import type { IncomingMessage } from 'node:http';
import { READ_ONLY_LIMITS } from './limits.js';
import { createGuardedServer } from './server.js';
import { closeServer, listen, type ListenAddress } from '../net/listen.js';
import { isLoopback } from '../net/loopback.js';

export interface LoopbackServer {
  port: number;
  stop(): Promise<void>;
}

/** One read-only JSON document, for those whom the API server lets forward a port to this pod. */
export async function serveOnLoopback(
  address: ListenAddress,
  path: string,
  read: () => unknown,
): Promise<LoopbackServer> {
  function answer({ method, url, headers }: IncomingMessage): [code: number, body: unknown] {
    // A web page can point its own name at loopback.
    const host = headers.host?.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
    if (!isLoopback(host)) return [403, { error: 'ask for it by a loopback address' }];
    return method === 'GET' && url === path ? [200, read()] : [404, { error: `use GET ${path}` }];
  }
  const server = createGuardedServer({ limits: READ_ONLY_LIMITS, errorKey: 'error' }, (request, response) => {
    const [code, body] = answer(request);
    response.writeHead(code, { 'Content-Type': 'application/json' }).end(JSON.stringify(body));
  });
  return { port: await listen(server, address), stop: () => closeServer(server) };
}
