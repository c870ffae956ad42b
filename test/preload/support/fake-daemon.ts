import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { scratchDir, waitFor } from '../../support/processes.js';

export const NEVER_IDLE = 3_600_000;
export const until = (check) => waitFor(check, { intervalMs: 2 });

const running = new Set();
export const stopDaemons = () => Promise.all([...running].map((daemon) => daemon.stop()));

/** The daemon's side of docs/protocol.md on a real socket. A test scripts it by changing `on`. */
export class FakeDaemon {
  dir = scratchDir();
  /** Every line received, but for pings. */
  lines = [];
  sockets = [];
  turn = 0;
  #server;

  on = {
    hello: (_fields, reply) => reply('welcome version=1'),
    ping: (_fields, reply) => reply('pong'),
    reserve: ({ id }, reply) => reply(`reserved id=${id} ok=1 others=0`),
    query: ({ gpu }, reply) => reply(`memory gpu=${gpu} others=0 available=${16 * 2 ** 30}`),
    acquire: (_fields, reply) => reply(this.nextGrant()),
    resume: (_fields, reply) => reply(this.nextGrant()),
  };

  nextGrant = (idle = NEVER_IDLE) => `grant turn=${++this.turn} idle=${idle}`;
  send = (...lines) => this.sockets.at(-1).write(lines.map((line) => `${line}\n`).join(''));
  heard = (verb) => this.lines.filter((line) => line.split(' ')[0] === verb);
  hears = (verb, count = 1) => until(() => this.heard(verb).length >= count);

  /** The totals of the last report or reservation for a GPU. */
  totals = (gpu) =>
    this.lines
      .findLast((line) => line.includes(`gpu=${gpu}`) && line.includes(' managed='))
      ?.replace(/.* managed/, 'managed');

  async start() {
    this.#server = createServer((socket) => {
      this.sockets.push(socket);
      createInterface({ input: socket })
        .on('error', () => {})
        .on('line', (line) => {
          const [verb, ...fields] = line.split(' ');
          if (verb !== 'ping') this.lines.push(line);
          this.on[verb]?.(Object.fromEntries(fields.map((field) => field.split('='))), (text) =>
            socket.write(`${text}\n`),
          );
        });
    });
    await once(this.#server.listen(join(this.dir, 'lock.sock')), 'listening');
    running.add(this);
    return this;
  }

  async stop() {
    running.delete(this);
    const closed = once(this.#server.close(), 'close');
    for (const socket of this.sockets) socket.destroy();
    await closed;
  }
}
