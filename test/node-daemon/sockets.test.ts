import { existsSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { GiB, MiB } from '../../src/model/size.js';
import { AccountLimiter, LIMITS } from '../../src/node-daemon/clients/account-limiter.js';
import { formatStatus } from '../../src/tools/daemon-client/status-table.js';
import { run, scratchDir, waitFor } from '../support/processes.js';
import { podUid, startInProcess } from './in-process.js';

const HELLO = 'hello version=1';

describe('the protocol', () => {
  test('a newer library, with split lines and unknown words, is served at version 1', async () => {
    const client = await (await startInProcess()).dial();
    client.socket.write('ping\nhello version=9 colour=red lim');
    await client.hears('pong');
    client.say(`it=${2 * GiB}`, '', 'constructor __proto__=1', 'x'.repeat(511));
    client.say(...[2, 3].map((gib) => `reserve id=${gib} gpu=ab12 managed=${gib * GiB} fixed=0 contexts=1`), 'acquire');
    await client.hears('grant');
    expect(client.heard).toBe(
      'pong\nwelcome version=1\nreserved id=2 ok=1 others=0\nreserved id=3 ok=0 others=0\ngrant turn=1 idle=80\n',
    );
  });

  test('a GPU that the daemon does not know is logged once', async () => {
    const daemon = await startInProcess();
    const client = await daemon.dial();
    const reports = ['ab12', 'cd34', 'cd34'].map((gpu) => `report gpu=${gpu} managed=1 fixed=0 contexts=1`);
    client.say(HELLO, ...reports, 'ping');
    await client.hears('pong');
    expect(daemon.logs.filter(({ gpu }) => gpu)).toMatchObject([
      {
        gpu: 'cd34',
        tenant: `pid ${process.pid}`,
        msg: 'a GPU in use is not scheduled: the daemon cannot see it',
      },
    ]);
  });

  test('pods take turns, and status shows it', async () => {
    const daemon = await startInProcess();
    const first = await daemon.job(1, 12, 'resume');
    const second = await daemon.job(2, 12);
    await daemon.job(undefined, 1, 'ping');
    const status = await daemon.control.status();
    expect(status.gpus[0].tenants).toMatchObject([
      {
        podUid: podUid(1),
        state: 'holding',
        heldMs: expect.any(Number),
        residentBytes: 300 * MiB,
        unswappableBytes: 300 * MiB,
      },
      { podUid: podUid(2), state: 'waiting', waitedMs: expect.any(Number) },
      { pid: process.pid, tenant: `pid ${process.pid}`, state: 'idle' },
    ]);
    Object.assign(status.gpus[0].tenants[0], { tenant: 'a\u001b[2J', heldMs: 1540 });
    Object.assign(status.gpus[0].tenants[1], { tenant: 'b', waitedMs: 20 });
    status.gpus[0].tenants.pop();
    expect(formatStatus(status)).toBe(
      'anti-thrash auto, quantum 30s or more, grace 10s, queue feedback\n\nGPU 0: T4, 16Gi, GPU-AB12\n' +
        'TENANT   STATE     HELD   WAITED   MANAGED   DEMAND   UNSWAPPABLE   LIMIT   PROCESSES\n' +
        'a?[2J    holding   1.5s   -        12Gi      12Gi     300Mi         -       1\n' +
        'b        waiting   -      20ms     12Gi      12Gi     300Mi         -       1\n',
    );

    await daemon.control.configure({ quantumMs: 10 });
    await first.hears('yield turn=1\n');
    first.say('release turn=1');
    await second.hears('grant turn=2');
    second.socket.destroy();
    await waitFor(async () => (await daemon.control.status()).history.length === 2);
    expect((await daemon.control.status()).history).toMatchObject([
      { tenant: `pod ${podUid(1)}`, gpus: ['GPU-AB12'], why: 'preempted' },
      { tenant: `pod ${podUid(2)}`, why: 'disconnected' },
    ]);
  });

  test('a stopping daemon passes the lock to nobody', async () => {
    const daemon = await startInProcess();
    await (await daemon.job(1, 12)).hears('grant');
    const waiter = await daemon.job(2, 12);
    await daemon.stop();
    await waiter.closed;
    expect(waiter.heard).toBe('welcome version=1\npong\n');
  });

  test('settings out of range are refused', async () => {
    const { control } = await startInProcess();
    await expect(control.configure({ quantumMs: 0 })).rejects.toThrow(/^the daemon refused: .*quantumMs$/s);
    expect((await control.status()).settings.quantumMs).toBe(30_000);
  });
});

describe('a bad client', () => {
  const manyGpus = Array.from({ length: 65 }, (_, gpu) => `report gpu=${gpu} managed=1 fixed=0 contexts=0\n`).join('');

  test.each([
    ['sent a line of more than 512 bytes', 'x'.repeat(512)],
    ['sent acquire before hello', 'acquire\n'],
    ['sent hello twice', `${HELLO}\n${HELLO}\n`],
    ['sent the malformed message "hello version=0"', 'hello version=0\n'],
    [
      'sent the malformed message "report gpu=a managed=-1 fixed=0 contexts=0"',
      `${HELLO}\nreport gpu=a managed=-1 fixed=0 contexts=0\n`,
    ],
    ['named more than 64 GPUs', `${HELLO}\n${manyGpus}`],
  ])('that %s is cut off alone', async (cause, text) => {
    const daemon = await startInProcess();
    const [good, bad] = [await daemon.dial(1), await daemon.dial(2)];
    bad.socket.write(text);
    await bad.closed;
    good.say('ping');
    await good.hears('pong');
    expect(daemon.logs.at(-1)).toMatchObject({ msg: 'cut off a client', tenant: `pod ${podUid(2)}`, cause });
  });

  test('that reads no replies is cut off', async () => {
    const daemon = await startInProcess();
    const bad = await daemon.dial(1);
    bad.socket.pause();
    bad.say(HELLO, ...Array(20_000).fill('reserve id=1 gpu=ab12 managed=1 fixed=0 contexts=0'));
    await waitFor(() => daemon.logs.some(({ cause }) => cause === 'does not read its replies'));
    bad.socket.destroy();
  });

  test('that floods is slowed down, loses no message, and holds up nobody', async () => {
    const daemon = await startInProcess();
    const [good, bad] = [await daemon.dial(1), await daemon.dial(2)];
    const start = performance.now();
    bad.say('\n'.repeat(LIMITS.messagesPerSecond / 2), 'ping');
    await bad.hears('pong');
    expect(performance.now() - start).toBeGreaterThan(350);

    bad.say('\n'.repeat(LIMITS.messagesPerSecond * 100), HELLO);
    good.say(HELLO);
    await good.hears('welcome');
    expect(bad.heard).toBe('pong\n');
  });

  test("whose messages are costly gets a third of the daemon's time", () => {
    const limiter = new AccountLimiter();
    let busyMs = 0;
    for (let now = 0; now < 60_000; now++) {
      if (limiter.delay(now) > 0) continue;
      limiter.charge(now, now + 1);
      busyMs++;
    }
    expect(busyMs / 60_000).toBeCloseTo(1 / 3);
  });

  test('that opens too many connections uses up only its own', async () => {
    const daemon = await startInProcess();
    for (let count = 0; count < LIMITS.connections; count++) await daemon.dial(1);
    for (let count = 0; count < 3; count++) await (await daemon.dial(1)).closed;
    await daemon.job(2, 1);
    expect(daemon.logs.flatMap(({ cause }) => cause ?? [])).toEqual(['opened more than 256 connections']);
  });
});

describe('the sockets', () => {
  const mode = (path) => (statSync(path).mode & 0o777).toString(8);

  test('anybody may use the lock, only the owner the controls, and a restart keeps the mounted directory', async () => {
    const { socketDir, stop } = await startInProcess();
    const paths = [socketDir, `${socketDir}/lock.sock`, `${socketDir}-control`, `${socketDir}-control/control.sock`];
    expect(paths.map(mode)).toEqual(['755', '666', '700', '600']);
    expect(readdirSync(socketDir)).toEqual(['lock.sock']);
    symlinkSync('witness', join(socketDir, 'kept'));
    await stop();
    expect(paths.map(existsSync)).toEqual([true, false, true, false]);
    await startInProcess({ socketDir: `${socketDir}/` });
    expect(readdirSync(socketDir)).toEqual(['kept', 'lock.sock']);
  });

  test('a stale socket is taken over, and a live one is not', async () => {
    const socketDir = join(scratchDir(), 'run');
    mkdirSync(socketDir);
    const leaveSocket = 'require("net").createServer().listen(process.argv[1], () => process.kill(process.pid, 9))';
    await run(process.execPath, ['-e', leaveSocket, `${socketDir}/lock.sock`]);
    expect(statSync(`${socketDir}/lock.sock`).isSocket()).toBe(true);
    const daemon = await startInProcess({ socketDir });
    await expect(startInProcess({ socketDir })).rejects.toThrow(
      `another daemon is listening on ${socketDir}/lock.sock; stop it first, or change --socket-dir`,
    );
    await daemon.job(1, 1);
    await daemon.control.status();
  });

  test.each([
    ['run/lock.sock', (path) => writeFileSync(path, ''), 'is not a socket'],
    ['run-control', (path) => symlinkSync('run', path), 'is a link or belongs to another user'],
  ])('something else at %s is left alone', async (name, create, fault) => {
    const root = scratchDir();
    mkdirSync(join(root, 'run'));
    create(join(root, name));
    await expect(startInProcess({ socketDir: join(root, 'run') })).rejects.toThrow(
      `${join(root, name)} ${fault}; remove it, or change --socket-dir`,
    );
    expect(existsSync(join(root, name))).toBe(true);
  });
});
