import { once } from 'node:events';
import { statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Client, credentials, status } from '@grpc/grpc-js';
import { afterEach, expect, test } from '@jest/globals';
import { MiB } from '../../src/model/size.js';
import { GRPC_LIMITS } from '../../src/node-daemon/kubelet/grpc-limits.js';
import { createGrpcServer, listenAt, shutDown } from '../../src/node-daemon/kubelet/grpc-server.js';
import { scratchDir, waitFor } from '../support/processes.js';

const same = (bytes) => bytes;
const NOTHING = Buffer.of();
const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

/** `/Answer` answers at once, `/Hold` when the test does, and `/Watch` is a stream. */
async function serve(limits = {}) {
  const path = join(scratchDir(), 'plugin.sock');
  const server = createGrpcServer({ ...GRPC_LIMITS, ...limits });
  const [held, watchers] = [[], []];
  server.register('/Answer', (_call, reply) => reply(null, NOTHING), same, same, 'unary');
  server.register('/Hold', (_call, reply) => held.push(() => reply(null, NOTHING)), same, same, 'unary');
  server.register('/Watch', (watcher) => watchers.push(watcher), same, same, 'serverStream');
  await listenAt(server, path);
  const client = new Client(`unix:${path}`, credentials.createInsecure());
  cleanUps.push(() => {
    client.close();
    return shutDown(server);
  });
  const outcome = (begin) =>
    new Promise((resolve) => begin((error) => resolve(error ? `${status[error.code]}: ${error.details}` : 'OK')));
  return {
    path,
    held,
    call: (method, bytes = NOTHING) => outcome((done) => client.makeUnaryRequest(method, same, same, bytes, done)),
    /** Sends a message, and never says that it was the last. */
    leaveOpen: (method) => outcome((done) => client.makeClientStreamRequest(method, same, same, done).write(NOTHING)),
    /** Resolves to a function that ends the watch with one message, and gives what its client has heard. */
    async watch() {
      const stream = client.makeServerStreamRequest('/Watch', same, String, NOTHING).on('error', () => {});
      const watcher = await waitFor(() => watchers.pop());
      return () => {
        watcher.write(Buffer.from('news'));
        watcher.end();
        return stream.toArray();
      };
    },
  };
}

test("a plugin's socket is its owner's alone, and refuses a large message", async () => {
  const { path, call } = await serve();
  expect(statSync(path).mode & 0o777).toBe(0o600);
  expect(await call('/Answer', Buffer.alloc(4 * MiB + 1))).toMatch(/^RESOURCE_EXHAUSTED/);
  expect(await call('/Answer', Buffer.alloc(MiB))).toBe('OK');
});

test('two calls for each of 500 containers, all at once, are within the limits', async () => {
  const { call } = await serve();
  expect(new Set(await Promise.all(Array.from({ length: 1000 }, () => call('/Answer'))))).toEqual(new Set(['OK']));
});

test('a call past the rate is refused before it is handled, and a watch goes on', async () => {
  const { call, held, watch } = await serve({ callsPerSecond: 0.001 });
  const finish = await watch();
  expect(await call('/Hold')).toBe('RESOURCE_EXHAUSTED: more than 0.001 calls a second; slow down');
  expect([held, await finish()]).toEqual([[], ['news']]);
});

test('a call past the number that may be under way waits for a place', async () => {
  const { call, held } = await serve({ callsAtOnce: 1 });
  const order = [];
  await call('/Answer');
  const calls = ['/Hold', '/Answer'].map((method) => call(method).then((outcome) => order.push(method, outcome)));
  (await waitFor(() => held[0]))();
  await Promise.all(calls);
  expect(order).toEqual(['/Hold', 'OK', '/Answer', 'OK']);
});

test('half a request, a missing answer and a mute connection all time out, and a watch outlasts them', async () => {
  const { path, call, leaveOpen, held, watch } = await serve({ requestMs: 1000, answerMs: 1500, pingMs: 1500 });
  const finish = await watch();
  const muteClosed = once(connect(path).resume(), 'close');
  expect(await Promise.all([leaveOpen('/Answer'), leaveOpen('/Watch'), call('/Hold')])).toEqual([
    'DEADLINE_EXCEEDED: the request did not arrive in 1 s',
    'DEADLINE_EXCEEDED: the request did not arrive in 1 s',
    'DEADLINE_EXCEEDED: the gpubaton daemon did not answer in 1.5 s',
  ]);
  // An answer that comes too late upsets nothing.
  held[0]();
  await muteClosed;
  expect([await call('/Answer'), await finish()]).toEqual(['OK', ['news']]);
});
