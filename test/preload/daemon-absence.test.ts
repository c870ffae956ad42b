import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rm } from 'node:fs/promises';
import { connect } from 'node:net';
import { expect, test } from '@jest/globals';
import { FakeDaemon, until } from './support/fake-daemon.js';
import { chanceToMisbehave, GiB, GPU0, MiB, OUT, OUT_OF_MEMORY, setUp } from './support/puppet.js';

const PATIENT = { GPUBATON_DAEMON_WAIT_MS: '3600000' };
const absence = (daemon, cause) =>
  `no daemon at ${daemon.dir}/lock.sock (${cause}); running unscheduled until it is back`;

async function restart(daemon) {
  daemon.lines = [];
  await daemon.start();
}

test('a holder works on through a restart, then reports and resumes', async () => {
  const { app, daemon } = await setUp({ env: PATIENT });
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  await app.launch();
  await daemon.stop();
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  expect(await app.launch(0, 50)).toEqual([0]);

  await restart(daemon);
  await daemon.hears('resume');
  expect(daemon.lines).toEqual([
    'hello version=1 evict=1',
    `report gpu=${GPU0} managed=${2 * GiB} fixed=0 contexts=1`,
    'resume',
  ]);
  daemon.send('yield turn=2');
  await daemon.hears('release');
  expect(daemon.heard('release')).toEqual(['release turn=2']);
});

test('a waiter keeps waiting, and asks the new daemon', async () => {
  const { app, daemon } = await setUp({ env: PATIENT, on: { acquire: undefined } });
  const launched = app.launch();
  await daemon.hears('acquire');
  await daemon.stop();
  await restart(daemon);
  await daemon.hears('acquire');
  expect(app.events()).toEqual([]);
  daemon.send(daemon.nextGrant());
  expect(await launched).toEqual([0]);
});

test('a reservation that loses its daemon is checked against what was last known', async () => {
  const reserve = ({ id }, reply) => reply(`reserved id=${id} ok=1 others=${2 * GiB}`);
  const { app, daemon } = await setUp({ env: { ...PATIENT, GPUBATON_MEMORY: String(4 * GiB) }, on: { reserve } });
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  daemon.on.reserve = () => daemon.stop();
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  expect(await app.call('cuMemAlloc_v2', OUT, 1)).toEqual([OUT_OF_MEMORY, 0]);
  await app.warns(
    'out of memory on GPU 0: 1 B more would exceed the declared 4 GiB (this process has 2 GiB, others in its pod 2 GiB); ' +
      'raise gpubaton.io/memory or GPUBATON_MEMORY',
  );
});

test('with no daemon, work runs after one warning, and is scheduled once there is one', async () => {
  const { app, daemon } = await setUp({ daemon: new FakeDaemon(), env: { GPUBATON_DAEMON_WAIT_MS: '0' } });
  expect(await app.launch(0, 20)).toEqual([0]);
  await app.warns(absence(daemon, 'No such file or directory'));
  await daemon.start();
  await daemon.hears('resume');
  daemon.send('yield turn=1');
  await daemon.hears('release');
});

test('a queue of connections that stays full counts as an absence, and holds up no call', async () => {
  const daemon = new FakeDaemon();
  const path = `${daemon.dir}/lock.sock`;
  const neverAccept = `require('net').createServer().listen({ path: process.argv[1], backlog: 1 }, () => {
    console.log('listening');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  })`;
  const frozen = spawn(process.execPath, ['--eval', neverAccept, path]);
  try {
    await once(frozen.stdout, 'data');
    for (let place = 0; place < 2; place++)
      await once(
        connect(path).on('error', () => {}),
        'connect',
      );
    const { app } = await setUp({ daemon, env: { GPUBATON_DAEMON_WAIT_MS: '0' } });
    expect(await app.launch(0, 20)).toEqual([0]);
    await app.warns(absence(daemon, 'Resource temporarily unavailable'));
  } finally {
    frozen.kill('SIGKILL');
  }
  await rm(path);
  await daemon.start();
  await daemon.hears('resume');
});

test('a daemon that stops answering counts as away', async () => {
  let pings = 0;
  const { app, daemon } = await setUp({ env: { GPUBATON_DAEMON_WAIT_MS: '0' } });
  await daemon.hears('report');
  Object.assign(daemon.on, { hello: undefined, acquire: undefined, ping: () => pings++ });
  expect(await app.launch()).toEqual([0]);
  expect(pings).toBeGreaterThanOrEqual(3);
  await app.warns(absence(daemon, 'Connection timed out'));
});

test('an endless line ends the connection, not the process', async () => {
  const { app, daemon } = await setUp({ env: PATIENT });
  await daemon.hears('report');
  daemon.sockets[0].write('x'.repeat(5000));
  await daemon.hears('report', 2);
  expect(await app.launch()).toEqual([0]);
});

test('a daemon that is slow to read gets the final totals on the same connection', async () => {
  const { app, daemon } = await setUp({ env: { DRIVER_QUIET: '1' } });
  daemon.on.reserve = ({ id }, reply) => {
    if (id === '1000') daemon.sockets[0].pause();
    reply(`reserved id=${id} ok=1 others=0`);
  };
  await app.ok('allocate_and_free_many', 1000, 2 * MiB);
  await chanceToMisbehave();
  daemon.sockets[0].resume();
  await until(() => daemon.totals(GPU0) === 'managed=0 fixed=0 contexts=1');
  expect(daemon.sockets).toHaveLength(1);
});
