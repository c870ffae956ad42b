import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { buildWrapper, compile, SANITIZE } from './support/build.js';
import { FakeDaemon, until } from './support/fake-daemon.js';
import { expectHarmless } from './support/harmless.js';
import { chanceToMisbehave, GiB, GPU0, MiB, OUT, PRIMARY, Puppet, setUp } from './support/puppet.js';

const F_GETFD = 1;
const FD_CLOEXEC = 1;

function libraryThreads(app) {
  const tasks = `/proc/${app.process.child.pid}/task`;
  return readdirSync(tasks)
    .map((task) => readFileSync(join(tasks, task, 'status'), 'utf8'))
    .filter((status) => status.startsWith('Name:\tgpubaton-'));
}

test("a process without CUDA sees no difference, and other libraries' RTLD_NEXT stays right", async () => {
  // A sanitizer has to be the one that replaces calloc.
  const wrappers = [buildWrapper('first', SANITIZE ? [] : ['-DWRAP_CALLOC']), buildWrapper('last')];
  const program = compile('no_cuda', ['no_cuda.c']);
  await expectHarmless(LIBRARY_PATH, wrappers, (LD_PRELOAD) => [
    program,
    [],
    { env: { LD_PRELOAD, GPUBATON_DEBUG: '1' } },
  ]);
});

test('a process that only looks at the driver gets no thread and no socket', async () => {
  const daemon = await new FakeDaemon().start();
  const app = new Puppet({ GPUBATON_SOCKET_DIR: daemon.dir, GPUBATON_DEBUG: '1' });
  await app.ok('cuGetProcAddress', '=cuLaunchKernel', OUT, 4000, 0);
  await app.ok('cuDeviceTotalMem_v2', OUT, 0);
  await app.launch();
  await chanceToMisbehave();
  expect([libraryThreads(app), daemon.sockets]).toEqual([[], []]);
});

test("our threads take none of the application's signals, and our socket does not survive exec", async () => {
  const { app } = await setUp();
  await app.launch();
  await until(() => libraryThreads(app).length === 2);
  for (const status of libraryThreads(app)) {
    const blocked = BigInt(`0x${/SigBlk:\t(\w+)/.exec(status)[1]}`);
    for (const name of ['SIGINT', 'SIGTERM', 'SIGPIPE', 'SIGALRM', 'SIGCHLD', 'SIGUSR1'])
      expect([name, (blocked >> BigInt(constants.signals[name] - 1)) & 1n]).toEqual([name, 1n]);
  }
  const [socket] = await app.call('library_socket');
  expect(await app.call('fcntl', socket, F_GETFD)).toEqual([FD_CLOEXEC]);
});

test('errno is kept, and a warning to a closed standard error raises no SIGPIPE', async () => {
  const { app } = await setUp();
  await new Promise((resolve) => app.process.child.stderr.destroy().once('close', resolve));
  expect(await app.call('errno_after_work')).toEqual([constants.errno.EDOM]);
});

test("when the application puts a file in our socket's place, we reconnect and leave the file alone", async () => {
  const { app, daemon } = await setUp();
  const file = join(daemon.dir, 'precious');
  writeFileSync(file, 'data');
  await app.launch();
  const [fd] = await app.call('replace_socket_with', `=${file}`);
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  await daemon.hears('resume');
  await until(() => daemon.totals(GPU0) === `managed=${GiB} fixed=0 contexts=1`);
  expect(await app.call('read', fd, OUT, 8)).toEqual([4, Buffer.from('data').readUInt32LE()]);
  expect(readFileSync(file, 'utf8')).toBe('data');
});

test('a forked child starts with nothing, and the parent keeps its turn', async () => {
  const { app, daemon } = await setUp();
  await app.ok('cuMemAlloc_v2', OUT, GiB);
  await app.launch();
  daemon.lines = [];
  await app.ok('fork_and_work');
  expect(daemon.lines).toEqual([
    'hello version=1 evict=1',
    `report gpu=${GPU0} managed=0 fixed=0 contexts=1`,
    `reserve id=1 gpu=${GPU0} managed=${4 * MiB} fixed=0 contexts=1`,
    `report gpu=${GPU0} managed=0 fixed=0 contexts=1`,
    'acquire',
  ]);
  await app.launch();
  expect([daemon.heard('acquire').length, daemon.sockets[0].destroyed]).toEqual([1, false]);
});

test('a thread that is cancelled while it waits leaves the library usable', async () => {
  const { app, daemon } = await setUp({ env: { DRIVER_QUIET: '1' }, on: { acquire: undefined } });
  const joined = app.call('launch_on_cancelled_thread', PRIMARY);
  await daemon.hears('acquire');
  daemon.send(daemon.nextGrant(), 'yield turn=1');
  expect(await joined).toEqual([0]);
  await daemon.hears('release');
});

test('exit waits neither for a sync that never ends nor for threads that want the lock', async () => {
  const { app, daemon } = await setUp({ threads: 2 });
  await app.call('driver_hold_syncs', 1);
  await app.launch();
  daemon.on.acquire = undefined;
  daemon.send('yield turn=1');
  await app.sees('sync');
  void app.launch(1, 3);
  await daemon.hears('acquire', 2);
  expect(await app.call('exit', 0)).toBe('exited with 0: ');
});
