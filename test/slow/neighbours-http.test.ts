import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer as createTlsServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls } from 'node:tls';
import { gzipSync } from 'node:zlib';
import { afterEach, describe, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { startOfflineExtender } from '../../src/extender/offline.js';
import { DEFAULT_POLICY } from '../../src/model/policy.js';
import { serveHealth, throttled } from '../../src/system/http/health.js';
import { EXTENDER_LIMITS, READ_ONLY_LIMITS, WEBHOOK_LIMITS } from '../../src/system/http/limits.js';
import { createGuardedServer } from '../../src/system/http/server.js';
import { closeServer, listen } from '../../src/system/net/listen.js';
import { serveOnLoopback } from '../../src/system/http/loopback-server.js';
import { RateLimiter } from '../../src/system/rate-limiter.js';
import { fileSource } from '../../src/tools/web/file-source.js';
import { servePage } from '../../src/tools/web/server.js';
import { startWebhook } from '../../src/webhook/server.js';
import { startInProcess } from '../node-daemon/in-process.js';
import { scratchDir, waitFor } from '../support/processes.js';

const address = { host: '127.0.0.1', port: 0 };
const log = pino({ level: 'silent' });
const [sockets, servers] = [[], []];
afterEach(async () => {
  for (const socket of sockets.splice(0)) socket.destroy();
  await Promise.all(servers.splice(0).map((server) => server.stop()));
});

const kept = (server) => servers[servers.push(server) - 1];
const head = (path, ...headers) => [`POST ${path} HTTP/1.1`, 'Host: localhost', ...headers, '\r\n'].join('\r\n');

/** Each loopback address in `from` is another caller. */
async function dial(target, from = '127.0.0.1') {
  const options = { host: '127.0.0.1', localAddress: from, ...target };
  const socket = (target.ca ? connectTls(options) : connect(options)).on('error', () => {});
  sockets.push(socket);
  const client = { socket, heard: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.setEncoding('latin1').on('data', (text) => (client.heard += text));
  client.ask = async (bytes, wanted) => {
    client.heard = '';
    socket.write(bytes);
    await waitFor(() => client.heard.includes(wanted), { intervalMs: 5 });
    return Number(client.heard.split(' ')[1]);
  };
  await once(socket, target.ca ? 'secureConnect' : 'connect');
  return client;
}

async function webhook() {
  const certDir = scratchDir();
  const { port } = kept(await startWebhook({ address, certDir, log }));
  return { port, ca: readFileSync(join(certDir, 'ca.crt')) };
}
const portOf = async (starting) => ({ port: kept(await starting).port });
const extender = () => portOf(startOfflineExtender({ nodes: [], log }));
async function page() {
  const { url } = kept(await servePage(fileSource('cluster.yaml', [], DEFAULT_POLICY), address, log));
  return { port: Number(new URL(url).port) };
}

test.each(
  [
    ['the webhook', webhook, WEBHOOK_LIMITS, 'the body is larger than 19 MiB\n'],
    ['the extender', extender, EXTENDER_LIMITS, '{"Error":"the body is larger than 128 MiB"}'],
    ['the probes', () => portOf(serveHealth(address, () => true)), READ_ONLY_LIMITS, 'the body is larger than 4 KiB\n'],
    ['the status port', () => portOf(serveOnLoopback(address, '/', () => ({}))), READ_ONLY_LIMITS],
    ['the web page', page, READ_ONLY_LIMITS],
    [
      'the control socket',
      async () => ({ path: `${(await startInProcess()).socketDir}-control/control.sock` }),
      READ_ONLY_LIMITS,
    ],
  ].map(([name, start, limits, answer = '{"error":"the body is larger than 4 KiB"}']) => [name, start, limits, answer]),
)('%s refuses a large body before it is sent, and large headers', async (_name, start, limits, answer) => {
  const target = await start();
  expect(await (await dial(target)).ask(head('/', `Content-Length: ${limits.bodyBytes + 1}`), answer)).toBe(413);
  expect(await (await dial(target)).ask(head('/', `A: ${'a'.repeat(limits.headerBytes)}`), 'Too Large')).toBe(431);
});

test.each([
  ['/mutate', webhook, WEBHOOK_LIMITS],
  ['/filter', extender, EXTENDER_LIMITS],
])('%s parses no body that would grow far beyond its length', async (path, start, { values }) => {
  const client = await dial(await start());
  const post = (body, cause, headers = ['Content-Type: application/json']) =>
    client.ask(
      Buffer.concat([Buffer.from(head(path, `Content-Length: ${body.length}`, ...headers)), Buffer.from(body)]),
      cause,
    );
  expect(await post('['.repeat(10_101), 'the body nests deeper than 10100 levels')).toBe(400);
  expect(await post(`[${','.repeat(values)}`, `the body has more than ${values} values`)).toBe(400);
  expect(
    await post(Buffer.from('{}', 'utf16le'), 'not in UTF-8', ['Content-Type: application/json; charset=utf-16le']),
  ).toBe(415);
  expect(
    await post(gzipSync('{}'), 'content encoding unsupported', [
      'Content-Type: application/json',
      'Content-Encoding: gzip',
    ]),
  ).toBe(415);
});

describe('a guarded server', () => {
  async function serve(limits, answer = 'done') {
    const rig = { causes: [], open: 0 };
    const guard = { limits: { ...READ_ONLY_LIMITS, ...limits }, log: { warn: ({ cause }) => rig.causes.push(cause) } };
    const server = createGuardedServer(guard, (request, response) => {
      if (request.url === '/early') response.end('early');
      else request.resume().on('end', () => response.end(answer));
    });
    server.on('connection', (socket) => {
      rig.open++;
      socket.on('close', () => rig.open--);
    });
    kept({ stop: () => closeServer(server) });
    const port = await listen(server, address);
    rig.dial = (from) => dial({ port }, from);
    rig.served = async (from) => {
      const client = await rig.dial(from);
      expect(await client.ask(head('/'), 'done')).toBe(200);
      return client;
    };
    return rig;
  }

  test("closes only a caller's own surplus connections, and logs that once", async () => {
    const rig = await serve({ connectionsPerCaller: 2 });
    const [first] = [await rig.served(), await rig.served()];
    for (let count = 0; count < 3; count++) await (await rig.dial()).closed;
    await rig.served('127.0.0.2');
    expect(rig.causes).toEqual(['more than 2 connections from one address']);
    first.socket.destroy();
    await waitFor(() => rig.open === 2);
    await rig.served();
  });

  test('closes the new connections of a caller that connects too often, and serves its old one and others', async () => {
    const rig = await serve({ connectionsPerSecond: 0.001 });
    const first = await rig.served();
    for (let count = 0; count < 3; count++) await (await rig.dial()).closed;
    expect(rig.causes).toEqual(['more than 0.001 new connections a second from one address']);
    expect(await first.ask(head('/'), 'done')).toBe(200);
    await rig.served('127.0.0.2');
  });

  test('when full, makes room at the cost of the caller that has most', async () => {
    const rig = await serve({ connections: 3 });
    const [modest, greedy] = [await rig.served('127.0.0.2'), await rig.served(), await rig.served()];
    await rig.served('127.0.0.3');
    await greedy.closed;
    expect(await modest.ask(head('/'), 'done')).toBe(200);
  });

  test('refuses a flood, on a new connection too, and serves others', async () => {
    const rig = await serve({ requestsPerSecond: 0.001 });
    (await rig.served()).socket.destroy();
    await waitFor(() => rig.open === 0);
    const again = await rig.dial();
    expect(await again.ask(head('/'), 'requests a second from one address; slow down')).toBe(429);
    expect(again.heard).toContain('Retry-After: 1');
    await rig.served('127.0.0.2');
  });

  test("counts a caller's bodies until they have ended or been abandoned", async () => {
    const rig = await serve({ bodyBytes: 10, bodyBytesAtOnce: 15 });
    const whole = `${head('/', 'Content-Length: 10')}0123456789`;
    const [stuck, second] = [await rig.dial(), await rig.dial()];
    await stuck.ask(head('/early', 'Transfer-Encoding: chunked'), 'early');
    expect(await second.ask(whole, 'send fewer at once')).toBe(429);
    expect(await (await rig.dial('127.0.0.2')).ask(whole, 'done')).toBe(200);
    stuck.socket.destroy();
    await waitFor(() => rig.open === 2);
    for (let count = 0; count < 3; count++) expect(await second.ask(whole, 'done')).toBe(200);
  });

  test.each([
    ['nothing', '', { headersMs: 100 }],
    ['half its headers', 'GET / HTTP/1.1\r\nHo', { headersMs: 100 }],
    ['half its body', `${head('/', 'Content-Length: 2')}x`, { headersMs: 100, requestMs: 100 }],
  ])('hangs up on a caller that sends %s', async (_name, bytes, limits) => {
    const client = await (await serve(limits)).dial();
    expect(await client.ask(bytes, 'Request Timeout')).toBe(408);
    await client.closed;
  });

  test('hangs up on a connection that stays idle after its answer', async () => {
    const rig = await serve({ idleMs: 100 });
    const { socket } = await rig.served();
    await waitFor(() => socket.destroyed);
  });

  test('closes a surplus TLS connection before its handshake, and can still stop', async () => {
    const guard = { limits: { ...READ_ONLY_LIMITS, connectionsPerCaller: 1, headersMs: 600_000, requestMs: 600_000 } };
    const server = createGuardedServer(guard, () => {}, createTlsServer);
    const port = await listen(server, address);
    const [first, second] = [await dial({ port }), await dial({ port })];
    await second.closed;
    expect([second.heard, first.socket.destroyed]).toEqual(['', false]);
    first.socket.destroy();
    await closeServer(server);
  });

  test('hangs up on half a TLS handshake', async () => {
    const guard = { limits: { ...READ_ONLY_LIMITS, headersMs: 100 } };
    const server = createGuardedServer(guard, () => {}, createTlsServer);
    kept({ stop: () => closeServer(server) });
    const failure = once(server, 'tlsClientError');
    const client = await dial({ port: await listen(server, address) });
    client.socket.write(Buffer.of(0x16, 3, 1));
    await client.closed;
    expect((await failure)[0].code).toBe('ERR_TLS_HANDSHAKE_TIMEOUT');
  });

  test('hangs up on a caller that does not read its answer', async () => {
    const rig = await serve({ stalledMs: 500 }, Buffer.alloc(64 * 2 ** 20));
    const { socket } = await rig.dial();
    await waitFor(() => rig.open === 1 || socket.destroyed, { intervalMs: 5 });
    socket.pause().write(head('/'));
    await waitFor(() => rig.open === 0);
  });
});

test("a caller gets its rate, and a second's worth in advance", () => {
  const rate = new RateLimiter(100);
  let served = 0;
  for (let now = 0; now < 10_000; now++) served += Number(rate.take(now));
  expect(served).toBe(1100);
});

test('scrapes that come together share one run, and the next waits twice as long as that took', async () => {
  const runs = [];
  const scrape = throttled(async () => {
    const start = performance.now();
    await new Promise((resolve) => setTimeout(resolve, 50));
    return runs.push(start);
  });
  expect(await Promise.all([scrape(), scrape(), scrape()])).toEqual([1, 1, 1]);
  expect(await scrape()).toBe(2);
  expect(runs[1] - runs[0]).toBeGreaterThan(130);
});
