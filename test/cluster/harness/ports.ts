import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { listen } from '../../../src/system/net/listen.js';

const offered = new Set();

/** Below the range that the kernel hands out, so that no connection takes it while its service is down. */
export async function freePort() {
  const port = randomInt(20_000, 30_000);
  if (offered.has(port)) return freePort();
  offered.add(port);
  const probe = createServer();
  try {
    await listen(probe, { host: '127.0.0.1', port });
  } catch (error) {
    if (error.message.includes('EADDRINUSE')) return freePort();
    throw error;
  }
  await new Promise((resolve) => probe.close(resolve));
  return port;
}
