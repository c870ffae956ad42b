import { BlockList, isIP, isIPv6 } from 'node:net';
import { UserError } from '../../model/user-error.js';
import { parseListenAddress, type ListenAddress } from './listen.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host = ''): boolean {
  return host === 'localhost' || (isIP(host) !== 0 && LOOPBACK.check(host, isIPv6(host) ? 'ipv6' : 'ipv4'));
}

export function parseStatusAddress(text: string): ListenAddress {
  const address = parseListenAddress(text);
  if (isLoopback(address.host)) return address;
  throw new UserError(`can be reached from the network; write 127.0.0.1:${address.port}`);
}
