import type { RequestListener } from 'node:http';
import type { ListenAddress } from '../net/listen.js';
import { isLoopback } from '../net/loopback.js';
import { sendJson } from './respond.js';
import { serveReadOnly, type RunningServer } from './server.js';

/** Serves one read-only JSON document, to users whom the API server lets forward a port to this pod. */
export function serveOnLoopback(address: ListenAddress, path: string, read: () => unknown): Promise<RunningServer> {
  const answer: RequestListener = ({ method, url, headers }, response) => {
    // Checking the Host header stops DNS rebinding, in which a web page points its own name at loopback.
    const host = headers.host?.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
    if (!isLoopback(host)) sendJson(response, { error: 'ask for it by a loopback address' }, 403);
    else if (method === 'GET' && url === path) sendJson(response, read());
    else sendJson(response, { error: `use GET ${path}` }, 404);
  };
  return serveReadOnly(address, answer, 'error');
}
