// The servers' names are made up, and only the proxies here know them. A look-up or a connection that would leave
// loopback fails the request before it is made.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { WebSocketServer } from 'ws';
import { connect } from '../../src/kube/client.js';
import { loadKubeconfig } from '../../src/kube/kubeconfig.js';
import { getFromPod } from '../../src/kube/port-forward.js';
import { proxyFor } from '../../src/kube/proxy.js';
import { createTransport } from '../../src/kube/transport.js';
import { listen } from '../../src/system/net/listen.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { issueCertificate } from '../../src/pki/issue.js';
import { writeKubeconfig } from '../support/kubeconfig.js';
import { run, scratchDir } from '../support/processes.js';

describe('the choice of a proxy', () => {
  const chosen = (server, env, proxyUrl = undefined) => proxyFor(new URL(server), proxyUrl, env)?.href;

  test.each([
    ['https://a.test', { HTTPS_PROXY: 'p:3128' }, 'http://p:3128/'],
    ['https://a.test', { https_proxy: 'socks5://p' }, 'socks5://p'],
    ['https://a.test', { HTTPS_PROXY: 'upper', https_proxy: 'lower' }, 'http://upper/'],
    ['https://a.test', { HTTPS_PROXY: '', https_proxy: 'lower' }, 'http://lower/'],
    ['https://a.test', { HTTP_PROXY: 'p', ALL_PROXY: 'p' }, undefined],
    ['http://a.test', { HTTPS_PROXY: 'secure', http_proxy: 'plain' }, 'http://plain/'],
    ['https://a.test', { HTTPS_PROXY: 'p', no_proxy: 'a.test' }, undefined],
    ['https://localhost:6443', { HTTPS_PROXY: 'p' }, undefined],
    ['https://127.8.0.1', { HTTPS_PROXY: 'p' }, undefined],
    ['https://[::1]', { HTTPS_PROXY: 'ftp://unused' }, undefined],
  ])('%s with %j', (server, env, expected) => expect(chosen(server, env)).toBe(expected));

  test.each([
    ['*', 'a.test', true],
    ['x.test, A.Test ,', 'a.test', true],
    ['a.test', 'api.a.test', true],
    ['a.test', 'ba.test', false],
    ['.a.test', 'a.test', false],
    ['.a.test', 'api.a.test', true],
    ['*.a.test', 'api.a.test', true],
    ['*.a.test', 'a.test', false],
    ['a.test:443', 'a.test', true],
    ['a.test:443', 'a.test:6443', false],
    ['bücher.test', 'xn--bcher-kva.test', true],
    ['192.0.2.1', '192.0.2.1:6443', true],
    ['192.0.2.1:443', '192.0.2.1:6443', false],
    ['.2.1', '192.0.2.1', false],
    ['192.0.2.77/24', '192.0.2.1', true],
    ['192.0.2.0/25', '192.0.2.200', false],
    ['0.0.0.0/0', 'a.test', false],
    ['2001:db8::/32', '[2001:db8::5]', true],
    ['2001:DB8:0::5', '[2001:db8::5]', true],
    ['[2001:db8::5]:6443', '[2001:db8::5]:6443', true],
    ['[2001:db8::5]:443', '[2001:db8::5]:6443', false],
    ['192.0.2.0/99,:443,.,/,[', '192.0.2.1', false],
  ])('NO_PROXY=%s and %s', (NO_PROXY, host, isDirect) => {
    expect(chosen(`https://${host}`, { HTTPS_PROXY: 'p', NO_PROXY })).toBe(isDirect ? undefined : 'http://p/');
  });

  test("the kubeconfig's goes first, even for loopback", () => {
    expect(chosen('https://127.0.0.1', { HTTPS_PROXY: 'p', NO_PROXY: '*' }, 'http://own')).toBe('http://own/');
  });

  test('a bad one is named, and its password is not', () => {
    expect(() => chosen('https://a.test', { https_proxy: 'ftp://u:secret@p' })).toThrow(
      /^https_proxy is not a proxy's URL; write (?!.*secret)/,
    );
  });
});

describe('requests through a proxy', () => {
  const NAME = 'api.gpubaton.invalid';
  const LOOPBACK = { host: '127.0.0.1', port: 0 };
  const sockets = [];
  const servers = [];
  let issued, apiPort, asked, dir;

  async function serve(server) {
    servers.push(server.on('connection', (socket) => sockets.push(socket.on('error', () => {}))));
    return listen(server, LOOPBACK);
  }

  function relay(client, greeting) {
    const upstream = net.connect(apiPort, '127.0.0.1', () => {
      client.write(greeting);
      client.pipe(upstream).pipe(client);
    });
    sockets.push(upstream.on('error', () => client.destroy()));
  }

  /** Whatever is asked for, it connects to the API server on loopback. */
  async function connectProxy({ login = undefined, server = http.createServer() } = {}) {
    server.on('connect', ({ url, headers }, socket) => {
      asked.push(url);
      if (headers['proxy-authorization'] === (login && `Basic ${btoa(login)}`))
        relay(socket, 'HTTP/1.1 200 OK\r\n\r\n');
      else socket.end('HTTP/1.1 407 Proxy Authentication Required\r\n\r\n');
    });
    return `127.0.0.1:${await serve(server)}`;
  }

  const kubeconfigFor = (host, more = {}) =>
    writeKubeconfig(join(dir, 'config'), {
      server: `https://${host}:6443`,
      'certificate-authority-data': btoa(issued.ca),
      ...more,
    });
  const clientOf = (host = NAME, more = {}) => connect({ kubeconfig: kubeconfigFor(host, more) });

  beforeAll(async () => {
    issued = await issueCertificate([NAME, '192.0.2.1', '2001:db8::1', '127.0.0.1']);
    const api = https.createServer(issued, ({ headers }, response) => response.end(`${JSON.stringify(headers)}\n`));
    new WebSocketServer({ server: api }).on('connection', (socket) => {
      socket.send(Buffer.of(0, 80, 0));
      socket.once('message', () => socket.send(Buffer.from('\0HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n"pod"')));
    });
    apiPort = await serve(api);
  });

  beforeEach(() => {
    [asked, dir] = [[], scratchDir()];
    for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];
    const { connect: original } = net.Socket.prototype;
    jest.spyOn(net.Socket.prototype, 'connect').mockImplementation(function (...args) {
      const [first, second] = args.flat();
      const host = first.host ?? second;
      if (host === '127.0.0.1') return original.apply(this, args);
      process.nextTick(() => this.destroy(new Error(`went straight to ${host}`)));
      return this;
    });
  });

  afterEach(() => jest.restoreAllMocks());
  afterAll(() => {
    for (const socket of sockets) socket.destroy();
    for (const server of servers) server.close();
  });

  test("requests and watches share a tunnel, port-forwards get one, and the proxy's password stays with it", async () => {
    process.env.HTTPS_PROXY = `http://me:p%40ss@${await connectProxy({ login: 'me:p@ss' })}`;
    const client = await clientOf();
    const headers = await client.request('GET', '/version');
    expect(headers).toMatchObject({ host: `${NAME}:6443`, authorization: 'Bearer test' });
    expect(headers).not.toHaveProperty('proxy-authorization');
    const events = [];
    for await (const event of await client.stream('/watch', new AbortController().signal)) events.push(event);
    expect([events, asked]).toEqual([[headers], [`${NAME}:6443`]]);
    expect(await getFromPod(client, { namespace: 'n', name: 'p', port: 80 }, '/')).toEqual({
      status: 200,
      body: 'pod',
    });
    expect(asked).toHaveLength(2);
  });

  test.each(['192.0.2.1', '[2001:db8::1]'])('the certificate is checked for the address %s', async (host) => {
    process.env.https_proxy = await connectProxy();
    await (await clientOf(host)).request('GET', '/');
    expect(asked).toEqual([`${host}:6443`]);
    await expect((await clientOf(host.replace(/1(\]?)$/, '2$1'))).request('GET', '/')).rejects.toThrow('altnames');
  });

  test('tls-server-name is checked in place of the host', async () => {
    const client = await clientOf('other.invalid', {
      'proxy-url': `http://${await connectProxy()}`,
      'tls-server-name': NAME,
    });
    expect(await client.request('GET', '/')).toMatchObject({ host: 'other.invalid:6443' });
  });

  test("NO_PROXY and a pod's service account go straight to the server", async () => {
    process.env.HTTPS_PROXY = await connectProxy();
    const config = await loadKubeconfig({ kubeconfig: kubeconfigFor(NAME) });
    config.getCurrentCluster().isOfThisPod = true;
    const outgoing = { method: 'GET', path: '/', headers: {}, signal: new AbortController().signal };
    await expect(createTransport(config).send(outgoing)).rejects.toThrow(`went straight to ${NAME}`);
    process.env.NO_PROXY = '.invalid';
    await expect((await clientOf()).request('GET', '/')).rejects.toThrow(`went straight to ${NAME}`);
    expect(asked).toEqual([]);
  });

  test("a proxy's refusal is not taken for the API server's", async () => {
    const proxy = await connectProxy({ login: 'me:right' });
    process.env.HTTPS_PROXY = `me:wrong@${proxy}`;
    await expect((await clientOf()).request('GET', '/')).rejects.toThrow(
      `failed: the proxy ${proxy} did not connect to it: it answered with status 407; put the right USER:PASSWORD@`,
    );
  });

  test('a proxy that never answers does not hold a request past its timeout', async () => {
    process.env.HTTPS_PROXY = `127.0.0.1:${await serve(net.createServer())}`;
    await expect((await clientOf()).request('GET', '/', { timeoutMs: 100 })).rejects.toThrow('no answer in 0.1 s');
  });

  test('a SOCKS proxy is left to resolve the name', async () => {
    async function greet(socket) {
      await once(socket, 'data');
      socket.write(Buffer.of(5, 0));
      const [request] = await once(socket, 'data');
      asked.push(request.subarray(5, -2).toString());
      relay(socket, Buffer.of(5, 0, 0, 1, 0, 0, 0, 0, 0, 0));
    }
    process.env.HTTPS_PROXY = `socks5://127.0.0.1:${await serve(net.createServer((socket) => void greet(socket)))}`;
    expect(await (await clientOf()).request('GET', '/')).toMatchObject({ authorization: 'Bearer test' });
    expect(asked).toEqual([NAME]);
  });

  test("a proxy that speaks TLS must be trusted by the system, and not by the cluster's CA", async () => {
    const own = await issueCertificate(['127.0.0.1']);
    const proxy = await connectProxy({ server: https.createServer(own) });
    const server = `https://127.0.0.1:${apiPort}`;
    const kubeconfig = kubeconfigFor('unused', { server, 'proxy-url': `https://${proxy}` });
    await expect((await connect({ kubeconfig })).request('GET', '/')).rejects.toThrow(/the proxy .* certificate/);

    const env = { KUBECONFIG: kubeconfig, NODE_EXTRA_CA_CERTS: join(dir, 'ca.pem') };
    writeFileSync(env.NODE_EXTRA_CA_CERTS, own.ca);
    const program = `import { connect } from './dist/kube/client.js';
      console.log((await (await connect()).request('GET', '/')).authorization);`;
    const { stdout } = await run(process.execPath, ['--input-type=module', '-e', program], { cwd: PACKAGE_ROOT, env });
    expect([stdout, asked]).toEqual(['Bearer test\n', [`127.0.0.1:${apiPort}`]]);
  });
});
