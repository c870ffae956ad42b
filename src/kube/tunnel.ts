import http from 'node:http';
import https from 'node:https';
import { isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { messageOf } from '../model/user-error.js';
import { hostOf } from './proxy.js';

/** A request cannot be cancelled before it has a socket, so a silent proxy needs a limit of its own. */
const HANDSHAKE_MS = 15_000;
const SOCKS_PORT = 1080;

const portOf = (url: URL): number => Number(url.port || (url.protocol === 'https:' ? 443 : 80));

function throughHttp(proxy: URL, server: URL): Promise<Socket> {
  const target = `${server.hostname}:${portOf(server)}`;
  const login = Buffer.from(`${unescape(proxy.username)}:${unescape(proxy.password)}`).toString('base64');
  const host = hostOf(proxy);
  const request = (proxy.protocol === 'https:' ? https : http).request({
    method: 'CONNECT',
    host,
    port: portOf(proxy),
    // Node.js would otherwise check the proxy's certificate against the Host header.
    servername: isIP(host) ? '' : host,
    path: target,
    headers: { Host: target, ...((proxy.username || proxy.password) && { 'Proxy-Authorization': `Basic ${login}` }) },
    agent: false,
  });
  const timer = setTimeout(() => request.destroy(new Error(`no answer in ${HANDSHAKE_MS / 1000} s`)), HANDSHAKE_MS);
  return new Promise<Socket>((resolve, reject) => {
    request.on('error', reject).on('connect', ({ statusCode }, socket) => {
      if (statusCode === 200) {
        resolve(socket);
        return;
      }
      socket.destroy();
      const fix = statusCode === 407 ? '; put the right USER:PASSWORD@ in its URL' : '';
      reject(new Error(`it answered with status ${String(statusCode)}${fix}`));
    });
    request.end();
  }).finally(() => clearTimeout(timer));
}

/** As with kubectl, the proxy resolves the server's name. */
async function throughSocks(proxy: URL, server: URL): Promise<Socket> {
  const { SocksClient } = await import('socks');
  const { socket } = await SocksClient.createConnection({
    command: 'connect',
    proxy: {
      type: proxy.protocol.startsWith('socks4') ? 4 : 5,
      host: hostOf(proxy),
      port: Number(proxy.port || SOCKS_PORT),
      userId: unescape(proxy.username),
      password: unescape(proxy.password),
    },
    destination: { host: hostOf(server), port: portOf(server) },
    timeout: HANDSHAKE_MS,
  });
  return socket;
}

async function openTunnel(proxy: URL, server: URL, tls: ConnectionOptions): Promise<Duplex> {
  const through = proxy.protocol.startsWith('socks') ? throughSocks : throughHttp;
  const socket = await through(proxy, server).catch((error: unknown) => {
    throw new Error(`the proxy ${proxy.host} did not connect to it: ${messageOf(error)}`, { cause: error });
  });
  return server.protocol === 'https:' ? connectTls({ ...tls, socket }) : socket;
}

/**
 * Node.js's own agent, which pools connections by their TLS options, with each connection made through `proxy`.
 * socks-proxy-agent would check the certificate of an IP address for another name, and hpagent mangles IPv6 addresses.
 */
export function createAgent(server: URL, proxy: URL | undefined, options: http.AgentOptions = {}): http.Agent {
  const agent = new (server.protocol === 'https:' ? https : http).Agent(options);
  if (!proxy) return agent;
  const createConnection = (tls: ConnectionOptions, done: (error: unknown, socket?: Duplex) => void): void => {
    openTunnel(proxy, server, tls).then((socket) => done(null, socket), done);
  };
  return Object.assign(agent, { createConnection });
}
