// Chooses the proxy for an API server by the rules of Go's net/http, which kubectl follows.
import { BlockList, isIP, isIPv6 } from 'node:net';
import { domainToASCII } from 'node:url';
import { UserError } from '../model/user-error.js';
import { isLoopback } from '../system/net/loopback.js';

const SCHEMES = ['http:', 'https:', 'socks5:', 'socks5h:', 'socks:', 'socks4:', 'socks4a:'];

/** A URL's host without the brackets of an IPv6 address. */
export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIPv6(address) ? 'ipv6' : 'ipv4');

function isInSubnet(host: string, address: string, prefix?: number): boolean {
  const bits = isIPv6(address) ? 128 : 32;
  if (!isIP(host) || !isIP(address) || (prefix ?? bits) > bits) return false;
  const subnet = new BlockList();
  subnet.addSubnet(address, prefix ?? bits, familyOf(address));
  return subnet.check(host, familyOf(host));
}

/** `example.com` covers that name and those below it; `.example.com` and `*.example.com` only those below it. */
function isInDomain(host: string, pattern: string): boolean {
  const domain = domainToASCII(pattern.replace(/^\*?\./, ''));
  if (isIP(host) || !domain) return false;
  return host.endsWith(`.${domain}`) || (host === domain && !/^\*?\./.test(pattern));
}

/** Whether one entry of NO_PROXY covers the server. Names are never resolved, and a malformed entry covers nothing. */
function covers(entry: string, server: URL): boolean {
  if (entry === '*') return true;
  const host = hostOf(server);
  const [, network, prefix] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network !== undefined) return isInSubnet(host, network, Number(prefix));
  const [, name = entry, port] = /^\[(.+)\]:(\d*)$/.exec(entry) ?? /^([^:]+):(\d*)$/.exec(entry) ?? [];
  if (port && port !== (server.port || (server.protocol === 'https:' ? '443' : '80'))) return false;
  return isIP(name) ? isInSubnet(host, name) : isInDomain(host, name);
}

/** The error leaves the text out, since it may hold a password. */
function parseProxy(text: string, source: string): URL {
  const whole = text.includes('://') ? text : `http://${text}`;
  const url = URL.canParse(whole) ? new URL(whole) : undefined;
  if (url?.hostname && SCHEMES.includes(url.protocol)) return url;
  throw new UserError(
    `${source} is not a proxy's URL; write http://HOST:PORT, https://HOST:PORT or socks5://HOST:PORT`,
  );
}

/** The kubeconfig's `proxy-url` is used for any server. The environment's proxy is never used for loopback. */
export function proxyFor(server: URL, proxyUrl: string | undefined, env: NodeJS.ProcessEnv): URL | undefined {
  if (proxyUrl) return parseProxy(proxyUrl, "the kubeconfig's proxy-url");
  const setName = (name: string): string => (env[name] ? name : name.toLowerCase());
  const variable = setName(server.protocol === 'https:' ? 'HTTPS_PROXY' : 'HTTP_PROXY');
  const proxy = env[variable];
  if (!proxy || isLoopback(hostOf(server))) return undefined;
  const exceptions = (env[setName('NO_PROXY')] ?? '').toLowerCase().split(',');
  return exceptions.some((entry) => covers(entry.trim(), server)) ? undefined : parseProxy(proxy, variable);
}
