import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterEach } from '@jest/globals';
import { pino } from 'pino';
import { GiB } from '../../src/model/size.js';
import { controlClient } from '../../src/tools/daemon-client/local.js';
import { startDaemon } from '../../src/node-daemon/daemon.js';
import { DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { scratchDir, waitFor } from '../support/processes.js';

export const GPU = {
  uuid: 'GPU-AB12',
  index: 0,
  model: 'T4',
  memoryBytes: 16 * GiB,
  healthy: true,
  managedMemory: true,
};
export const podUid = (number) => `00000000-0000-4000-8000-${String(number).padStart(12, '0')}`;

const cleanUps = [];
afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

/** The real daemon on real sockets, with a given GPU and a made-up /proc, so that this one process can be many pods. */
export async function startInProcess(options = {}) {
  const procRoot = scratchDir();
  const socketDir = options.socketDir ?? join(scratchDir(), 'run');
  const rig = { socketDir, procRoot, logs: [], control: controlClient(socketDir) };
  mkdirSync(join(procRoot, String(process.pid)));

  const daemon = await startDaemon({
    socketDir,
    procRoot,
    settings: DEFAULT_SETTINGS,
    log: pino({}, { write: (line) => rig.logs.push(JSON.parse(line)) }),
    findGpus: async (inventory) => {
      rig.inventory = inventory;
      inventory.update({ driverVersion: '580.1', gpus: [GPU], failures: [] });
      return () => {};
    },
    ...options,
  });
  rig.stop = daemon.stop;
  cleanUps.push(daemon.stop);

  /** Resolves once the daemon has seen the connection, as one from pod number `pod`. */
  rig.dial = async (pod) => {
    writeFileSync(join(procRoot, `${process.pid}/cgroup`), pod ? `0::/kubepods/pod${podUid(pod)}/a\n` : '0::/\n');
    const socket = connect(join(socketDir, 'lock.sock')).on('error', () => {});
    const client = { socket, heard: '', closed: new Promise((resolve) => socket.on('close', resolve)) };
    client.say = (...lines) => socket.write(lines.map((line) => `${line}\n`).join(''));
    client.hears = (pattern) => waitFor(() => client.heard.match(pattern), { intervalMs: 5 });
    socket.setEncoding('utf8').on('data', (text) => (client.heard += text));
    client.say('ping');
    await Promise.race([once(socket, 'data').catch(() => {}), client.closed]);
    client.heard = '';
    return client;
  };

  rig.job = async (pod, gib, request = 'acquire') => {
    const client = await rig.dial(pod);
    client.say('hello version=1', `report gpu=ab12 managed=${gib * GiB} fixed=0 contexts=1`, request, 'ping');
    await client.hears('pong');
    return client;
  };
  return rig;
}
