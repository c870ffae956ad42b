import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { GiB, KiB, MiB } from '../../src/model/size.js';
import { LIMITS } from '../../src/node-daemon/clients/account-limiter.js';
import { DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { formatFrame } from '../../src/node-daemon/nvshare/frames.js';
import { visibleUuids } from '../../src/node-daemon/nvshare/gpus.js';
import { podUid, startInProcess } from '../node-daemon/in-process.js';
import { scratchDir, start, waitFor } from '../support/processes.js';

const REAL_LIMITS = { ...LIMITS };
afterEach(() => {
  Object.assign(LIMITS, REAL_LIMITS);
});

const tenantsOf = async (daemon) => (await daemon.control.status()).gpus[0].tenants;

async function startWithNvshare() {
  const nvshareSocketDir = join(scratchDir(), 'nvshare');
  const daemon = await startInProcess({ nvshareSocketDir });
  const open = (path) =>
    connect(path)
      .on('error', () => {})
      .resume();
  daemon.openLock = () => open(join(daemon.socketDir, 'lock.sock'));
  daemon.openNvshare = () => open(join(nvshareSocketDir, 'scheduler.sock'));
  return daemon;
}

test("the lock's socket neither changes the settings nor tells of other pods", async () => {
  const daemon = await startInProcess();
  const before = (await daemon.control.status()).settings;
  await daemon.job(1, 12);
  const pod = await daemon.dial(2);
  pod.say('hello version=1 quantumMs=10', 'configure antiThrash=off', 'status', 'GET /status HTTP/1.1', '');
  pod.say('PATCH /settings HTTP/1.1', 'Content-Length: 17', '', '{"quantumMs":10}');
  pod.say('reserve id=1 gpu=ab12 managed=0 fixed=0 contexts=0', 'ping');
  await pod.hears('pong');
  expect(pod.heard).toBe('welcome version=1\nreserved id=1 ok=1 others=0\npong\n');
  expect((await daemon.control.status()).settings).toEqual(before);
});

test("a pod that names another, or another's turn, speaks only for itself", async () => {
  const daemon = await startInProcess();
  await (await daemon.job(1, 12)).hears('grant turn=1');
  const pod = await daemon.dial(2);
  const name = `pod=${podUid(1)} tenant=pod/${podUid(1)} client=1`;
  pod.say(`hello version=1 ${name}`, `report gpu=ab12 managed=${12 * GiB} fixed=0 contexts=1 ${name}`);
  pod.say(`release turn=1 ${name}`, `acquire ${name}`, 'ping');
  await pod.hears('pong');
  expect(await tenantsOf(daemon)).toMatchObject([
    { podUid: podUid(1), state: 'holding' },
    { podUid: podUid(2), state: 'waiting' },
  ]);
});

test.each([
  ['says nothing', ''],
  ['stops in the middle of its release', 'release tur'],
  ['answers with anything but a release', 'ping\nacquire\nresume\nprogress turn=1 work=9\nrelease turn=99\n'],
])('a holder that %s loses the lock', async (_name, answer) => {
  const daemon = await startInProcess({ settings: { ...DEFAULT_SETTINGS, quantumMs: 10, graceMs: 300 } });
  const holder = await daemon.job(1, 12);
  await holder.hears('grant');
  const waiter = await daemon.job(2, 12);
  await holder.hears('yield');
  holder.socket.write(answer);
  await waiter.hears('grant');
  expect((await daemon.control.status()).history[0]).toMatchObject({ podUid: podUid(1), why: 'revoked' });
});

test('silence and half a greeting are cut off in time, and those who greeted stay', async () => {
  LIMITS.greetingMs = 3000;
  const daemon = await startWithNvshare();
  const good = await daemon.job(1, 1);
  const member = daemon.openNvshare();
  member.write(formatFrame('register'));
  await once(member, 'data');
  const bad = [daemon.openLock(), daemon.openLock(), daemon.openNvshare(), daemon.openNvshare()];
  bad[1].write('hello vers');
  bad[3].write(formatFrame('register').subarray(0, 100));
  await waitFor(() => bad.every((socket) => socket.destroyed));
  expect(daemon.logs.flatMap(({ cause }) => cause ?? [])).toEqual(['did not introduce itself in 3 s']);
  good.say('acquire');
  await good.hears('grant');
  expect(member.destroyed).toBe(false);
});

test("connections that end unused give their places back, on nvshare's socket too", async () => {
  const daemon = await startWithNvshare();
  for (let count = 0; count < LIMITS.connections + 10; count++) await once(daemon.openNvshare().end(), 'close');
  const member = daemon.openNvshare();
  member.write(formatFrame('register'));
  await once(member, 'data');
  expect(daemon.logs.filter(({ cause }) => cause)).toEqual([]);
});

test("a flood of frames on nvshare's socket is put off, and another pod is served meanwhile", async () => {
  LIMITS.messagesPerSecond = 10;
  const daemon = await startWithNvshare();
  const good = await daemon.dial(1);
  await daemon.dial(2);
  const bad = daemon.openNvshare();
  // The last would cut it off, in a hundred seconds.
  const frames = ['register', ...Array(1000).fill('released'), 'register'];
  bad.write(Buffer.concat(frames.map((type) => formatFrame(type))));
  await once(bad, 'data');
  good.say('hello version=1', 'ping', 'ping', 'ping');
  await good.hears(/(pong\n){3}/);
  expect([bad.destroyed, daemon.logs.filter(({ cause }) => cause)]).toEqual([false, []]);
});

test('a pod that connects too often is refused on every socket, and keeps the connections that it has', async () => {
  LIMITS.connectionsPerSecond = 0.001;
  const daemon = await startWithNvshare();
  const first = await daemon.dial(1);
  for (const open of [daemon.openLock, daemon.openNvshare]) await once(open(), 'close');
  first.say('ping');
  await first.hears('pong');
  await (await daemon.job(2, 1)).hears('grant');
  expect(daemon.logs.filter(({ cause }) => cause)).toMatchObject([
    { tenant: `pod ${podUid(1)}`, cause: 'connected more than 0.001 times a second' },
  ]);
});

test("a flood's connections are shed many at a time, and another pod's among them is served", async () => {
  LIMITS.connectionsPerSecond = 0.001;
  const FLOOD = 100;
  const daemon = await startInProcess();
  const path = join(daemon.socketDir, 'lock.sock');
  const hasQueued = join(scratchDir(), 'queued');
  const other = start(process.execPath, [
    '-e',
    `const socket = net.connect(process.argv[1]);
    socket.write('ping\\n');
    socket.pipe(process.stdout);
    fs.writeFileSync(process.argv[2], '');`,
    path,
    hasQueued,
  ]);
  mkdirSync(join(daemon.procRoot, String(other.child.pid)));
  writeFileSync(join(daemon.procRoot, `${other.child.pid}/cgroup`), `0::/kubepods/pod${podUid(2)}/a\n`);
  writeFileSync(join(daemon.procRoot, `${process.pid}/cgroup`), `0::/kubepods/pod${podUid(1)}/a\n`);

  // The daemon shares this thread, so it accepts nothing until all are in its queue.
  const flood = Array.from({ length: FLOOD }, () => connect(path).resume());
  for (const end = Date.now() + 30_000; !existsSync(hasQueued) && Date.now() < end;);
  let seenByNode = 0;
  const count = () => seenByNode++;
  subscribe('net.server.socket', count);
  try {
    await waitFor(() => other.stdout === 'pong\n' && flood.filter(({ destroyed }) => destroyed).length === FLOOD - 1);
  } finally {
    unsubscribe('net.server.socket', count);
  }
  expect(seenByNode).toBeGreaterThan(1);
  expect(seenByNode).toBeLessThan(FLOOD / 2);
});

test.each([
  [255 * KiB, ['GPU-ab12']],
  [256 * KiB - 30, undefined],
  [MiB, undefined],
])("after %i bytes of a caller's environment, its GPUs read as %j", async (bytes, uuids) => {
  const procRoot = scratchDir();
  mkdirSync(join(procRoot, '7'));
  writeFileSync(join(procRoot, '7/environ'), `${'a'.repeat(bytes)}\0NVIDIA_VISIBLE_DEVICES=GPU-ab12\0`);
  expect(await visibleUuids(7, procRoot)).toEqual(uuids);
});
