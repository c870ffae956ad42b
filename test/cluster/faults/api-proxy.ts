import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { Agent, request } from 'node:https';
import { pipeline } from 'node:stream';
import { afterAll } from '@jest/globals';
import { listen } from '../../../src/system/net/listen.js';
import { writeKubeconfig } from '../../support/kubeconfig.js';

const EXPIRED = {
  kind: 'Status',
  status: 'Failure',
  code: 410,
  reason: 'Expired',
  message: 'too old resource version',
};

const servers = [];
afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

/** Stands on loopback between the extenders and the API server, and spoils what it is told to. */
export class ApiProxy {
  /** How many more successful Bindings are to get no answer. */
  bindsToSwallow = 0;
  /** What the extenders were seen to suffer. */
  seen = { refusedCalls: 0, swallowedBinds: 0, abandonedWatches: 0, expiredWatches: 0, withheldEvents: 0, podLists: 0 };
  #watches = new Set();

  /** Resolves to a kubeconfig that has the same user as the given one, and leads through this proxy. */
  async start(kubeconfig) {
    const { clusters, users } = JSON.parse(readFileSync(kubeconfig, 'utf8'));
    const [{ cluster }] = clusters;
    const ca = readFileSync(cluster['certificate-authority']);
    const agent = new Agent({ ca, servername: cluster['tls-server-name'], keepAlive: true });
    const server = createServer((incoming, response) => {
      const { method, url, headers } = incoming;
      const outgoing = request(cluster.server + url, { method, headers, agent });
      outgoing.on('response', (answer) => this.#relay(new URL(url, cluster.server), answer, response));
      outgoing.on('error', (error) => {
        if (error.code === 'ECONNREFUSED') this.seen.refusedCalls++;
        response.destroy();
      });
      response.on('close', () => response.writableFinished || outgoing.destroy());
      incoming.pipe(outgoing);
    });
    server.keepAliveTimeout = 90_000;
    servers.push(server.on('close', () => agent.destroy()));
    const port = await listen(server, { host: '127.0.0.1', port: 0 });
    return writeKubeconfig(`${kubeconfig}.proxied`, { server: `http://127.0.0.1:${port}` }, users[0].user);
  }

  /** The open watches stay connected and hear no more, not even their end. Gives how many there are. */
  silenceWatches() {
    for (const watch of this.#watches) watch.silent = true;
    return this.#watches.size;
  }

  /** Ends the open watches as the API server ends one that has fallen too far behind. */
  expireWatches() {
    for (const { response } of this.#watches) {
      response.end(`${JSON.stringify({ type: 'ERROR', object: EXPIRED })}\n`);
      this.seen.expiredWatches++;
    }
    this.#watches.clear();
  }

  #relay({ pathname, searchParams }, answer, response) {
    if (pathname.endsWith('/binding') && answer.statusCode === 201 && this.bindsToSwallow > 0) {
      this.bindsToSwallow--;
      answer.resume();
      response.on('close', () => this.seen.swallowedBinds++);
      return;
    }
    response.writeHead(answer.statusCode, answer.headers);
    if (searchParams.has('watch') && answer.statusCode === 200) return this.#relayWatch(answer, response);
    if (pathname === '/api/v1/pods') this.seen.podLists++;
    pipeline(answer, response, () => {});
  }

  #relayWatch(answer, response) {
    const watch = { response, silent: false };
    this.#watches.add(watch);
    response.flushHeaders();
    let partial = '';
    answer.setEncoding('utf8').on('data', (text) => {
      const lines = (partial + text).split('\n');
      partial = lines.pop();
      if (watch.silent) this.seen.withheldEvents += lines.length;
      else if (this.#watches.has(watch)) for (const line of lines) response.write(`${line}\n`);
    });
    answer.on('close', () => {
      if (watch.silent || !this.#watches.delete(watch)) return;
      if (answer.complete) response.end();
      else response.destroy();
    });
    response.on('close', () => {
      if (this.#watches.delete(watch) && watch.silent) this.seen.abandonedWatches++;
      answer.destroy();
    });
  }
}
