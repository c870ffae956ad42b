import { once } from 'node:events';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { writeAssignment } from '../../src/model/assignment.js';
import { GiB } from '../../src/model/size.js';
import { LIMITS } from '../../src/node-daemon/clients/account-limiter.js';
import { DEFAULT_SETTINGS } from '../../src/lock/settings.js';
import { authorizeCaller } from '../../src/node-daemon/nvshare/authorization.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { BRIEF, startNode } from '../end-to-end/node.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { run, scratchDir, waitFor } from '../support/processes.js';
import { GPU, podUid, startInProcess } from './in-process.js';

const [REGISTER, ON, OFF, REQUEST, GRANTED, DROP, RELEASED, QUANTUM] = [1, 2, 3, 4, 5, 6, 7, 8];

function frame(type, text = '') {
  const bytes = Buffer.alloc(537, 0);
  bytes[0] = type;
  bytes.write('a-name-that-is-not-believed', 1);
  bytes.write(text, 517);
  return bytes;
}

async function startRig(settings = {}, options = {}) {
  const nvshareSocketDir = join(scratchDir(), 'nvshare');
  const rig = await startInProcess({ nvshareSocketDir, settings: { ...DEFAULT_SETTINGS, ...settings }, ...options });
  const proc = join(rig.procRoot, String(process.pid));
  writeFileSync(join(proc, 'stat'), '1 (a) b) S 1 1 1 0 -1 4194304 0');

  rig.open = (pod, environment = '') => {
    writeFileSync(join(proc, 'cgroup'), pod ? `0::/kubepods/pod${podUid(pod)}/a\n` : '0::/\n');
    writeFileSync(join(proc, 'environ'), `A=b\0${environment}\0`);
    const socket = connect(join(nvshareSocketDir, 'scheduler.sock')).on('error', () => {});
    const client = { socket, bytes: Buffer.alloc(0), closed: new Promise((resolve) => socket.on('close', resolve)) };
    socket.on('data', (bytes) => (client.bytes = Buffer.concat([client.bytes, bytes])));
    client.say = (...types) => socket.write(Buffer.concat(types.map((type) => frame(type))));
    /** All that it has heard since it connected. */
    client.hears = async (...types) => {
      await waitFor(() => client.bytes.length >= types.length * 537, { intervalMs: 5 });
      expect([...client.bytes].filter((_, at) => at % 537 === 0)).toEqual(types);
    };
    return client;
  };
  rig.member = async (pod, environment = '') => {
    const client = rig.open(pod, environment);
    client.say(REGISTER, REQUEST);
    await waitFor(() => client.bytes.length > 0, { intervalMs: 5 });
    return client;
  };
  rig.states = async () => (await rig.control.status()).gpus.map(({ tenants }) => tenants.map(({ state }) => state));
  rig.settings = async () => (await rig.control.status()).settings;
  rig.causes = () => rig.logs.flatMap(({ cause }) => cause ?? []);
  return rig;
}

describe("nvshare's library", () => {
  test('may split and join frames, and gets an id', async () => {
    const client = (await startRig()).open(1);
    const bytes = Buffer.concat([frame(REGISTER), frame(99), frame(REQUEST)]);
    for (let at = 0; at < bytes.length; at += 400) {
      client.socket.write(bytes.subarray(at, at + 400));
      await sleep(10);
    }
    await client.hears(ON, GRANTED);
    expect(client.bytes.toString('latin1', 517, 537)).toMatch(/^[\da-f]{16}\0{4}$/);
  });

  test('counts as a whole GPU, in one queue with our own clients', async () => {
    const rig = await startRig({ quantumMs: 10 });
    const theirs = await rig.member(1);
    await theirs.hears(ON, GRANTED);
    const ours = await rig.job(2, 1);
    await theirs.hears(ON, GRANTED, DROP);
    expect(ours.heard).not.toContain('grant');
    theirs.say(RELEASED, REQUEST);
    const [, turn] = await ours.hears(/yield turn=(\d+)/);
    await theirs.hears(ON, GRANTED, DROP);
    ours.say(`release turn=${turn}`);
    await theirs.hears(ON, GRANTED, DROP, GRANTED);
  });

  test('is not cut off when it loses the lock, and can have it again', async () => {
    const rig = await startRig({ quantumMs: 10, graceMs: 10 });
    const [slow, other] = [await rig.member(1), await rig.member(2)];
    await other.hears(ON, GRANTED);
    expect((await rig.control.status()).history).toMatchObject([{ podUid: podUid(1), why: 'revoked' }]);
    slow.say(RELEASED, REQUEST);
    await slow.hears(ON, GRANTED, DROP, GRANTED);
  });

  test('passes the lock on by ending, past one that has withdrawn', async () => {
    const rig = await startRig();
    const [holder, withdrawn] = [await rig.member(1), await rig.member(2)];
    withdrawn.say(RELEASED);
    const waiter = await rig.member(3);
    await holder.hears(ON, GRANTED);
    holder.socket.destroy();
    await waiter.hears(ON, GRANTED);
    await withdrawn.hears(ON);
  });

  test('hears when anti-thrashing goes off or comes back, and of no other change', async () => {
    const rig = await startRig();
    const [holder, waiter] = [await rig.member(1), await rig.member(2)];
    await holder.hears(ON, GRANTED);
    await rig.control.configure({ antiThrash: 'on' });
    await rig.control.configure({ antiThrash: 'off' });
    const late = await rig.member(3);
    expect(await rig.states()).toEqual([['holding', 'holding', 'holding']]);
    await rig.control.configure({ antiThrash: 'auto' });
    expect(await rig.states()).toEqual([['idle', 'idle', 'idle']]);
    waiter.say(REQUEST);
    await waiter.hears(ON, OFF, ON, GRANTED);
    await holder.hears(ON, GRANTED, OFF, ON);
    await late.hears(OFF, ON);
  });

  test.each([
    ['NVIDIA_VISIBLE_DEVICES=GPU-cd34', [0, 1]],
    ['NVIDIA_VISIBLE_DEVICES=GPU-AB', [1, 0]],
    ['NVIDIA_VISIBLE_DEVICES=GPU-ef56', [0, 0]],
    ['NVIDIA_VISIBLE_DEVICES=1', [1, 1]],
    ['NVIDIA_VISIBLE_DEVICES=all', [1, 1]],
    ['CUDA_VISIBLE_DEVICES=GPU-CD34', [1, 1]],
  ])('with %s is a tenant of the GPUs %j', async (environment, tenants) => {
    const rig = await startRig();
    await (await rig.member(1, environment)).hears(ON, GRANTED);
    const second = { ...GPU, uuid: 'GPU-CD34', index: 1, memoryBytes: 8 * GiB };
    rig.inventory.update({ driverVersion: '580.1', gpus: [GPU, second], failures: [] });
    expect((await rig.states()).map(({ length }) => length)).toEqual(tenants);
  });

  test("is otherwise a tenant of its pod's assigned GPUs", async () => {
    const api = await startFakeApiServer();
    const rig = await startRig({}, { nodeName: 'a', kubeconfig: api.kubeconfig });
    rig.inventory.update({ driverVersion: '580.1', gpus: [GPU, { ...GPU, uuid: 'GPU-CD34', index: 1 }], failures: [] });
    const annotations = writeAssignment({ uuids: ['GPU-CD34'], share: { activity: 0.3 } });
    api.put('/api/v1/namespaces/ml/pods/train', { metadata: { uid: podUid(1), annotations }, spec: { nodeName: 'a' } });
    const ours = await rig.job(1, 1);
    await waitFor(async () => (await rig.control.status()).gpus[0].tenants[0].tenant === 'ml/train');
    ours.socket.destroy();
    await (await rig.member(1)).hears(ON, GRANTED);
    expect(await rig.states()).toEqual([[], ['holding']]);
  });

  test.each([
    ['used the lock before registering', frame(REQUEST)],
    ['registered twice', Buffer.concat([frame(REGISTER), frame(REGISTER)])],
    ['hung up in the middle of a frame', frame(OFF).subarray(0, 536)],
  ])('is cut off if it %s', async (cause, bytes) => {
    const rig = await startRig();
    rig.open(1).socket.end(bytes);
    await waitFor(() => rig.causes().length);
    expect(rig.causes()).toEqual([cause]);
  });

  test('has one limit on connections with lock.sock', async () => {
    const rig = await startRig();
    await Promise.all(Array.from({ length: LIMITS.connections }, () => rig.dial(1)));
    await rig.open(1).closed;
    expect(rig.causes()).toEqual(['opened more than 256 connections']);
  });
});

describe('control frames', () => {
  test('are obeyed from outside pods, though the sender hangs up at once', async () => {
    const rig = await startRig();
    const client = rig.open();
    client.socket.end(Buffer.concat([frame(OFF), frame(QUANTUM, '7'), frame(QUANTUM, '-1'), frame(ON)]));
    await client.closed;
    expect(await rig.settings()).toMatchObject({ antiThrash: 'on', quantumMs: 7000, autoQuantum: false });
    expect(rig.causes()).toEqual(['"-1" is not a positive number of seconds']);
  });

  test('are ignored from a pod, which stays connected', async () => {
    const rig = await startRig();
    const client = rig.open(1);
    client.say(OFF, REGISTER);
    await client.hears(ON);
    expect(await rig.settings()).toEqual(DEFAULT_SETTINGS);
    expect(rig.causes()).toEqual(["it is in a pod; run gpubaton's nvsharectl beside the daemon"]);
  });

  test.each([
    [{ pid: 7, uid: process.geteuid() + 1 }, "it is neither root nor the daemon's user"],
    [{ pid: 0, uid: 0 }, "it is outside the daemon's PID namespace"],
    [{ pid: 7, uid: 0 }, "it ended before it could be identified, and /proc hides other users' processes"],
  ])('are refused from %j, though an exiting process shows in no pod', (peer, denialReason) => {
    const procRoot = scratchDir();
    mkdirSync(join(procRoot, '7'));
    writeFileSync(join(procRoot, '7/stat'), '7 (nvsharectl) R 1 1 1 0 -1 4194308 0');
    expect(authorizeCaller({ peer, tenant: 'process/7' }, procRoot)()).toBe(denialReason);
  });
});

test("the daemon does not start beside nvshare's scheduler, and leaves no socket", async () => {
  const [nvshareSocketDir, socketDir] = [scratchDir(), join(scratchDir(), 'run')];
  const path = join(nvshareSocketDir, 'scheduler.sock');
  const scheduler = createServer().listen(path).unref();
  await once(scheduler, 'listening');
  await expect(startInProcess({ nvshareSocketDir, socketDir })).rejects.toThrow(
    `another daemon is listening on ${path}; stop it first, or change --nvshare-socket-dir`,
  );
  scheduler.close();
  expect(existsSync(join(socketDir, 'lock.sock'))).toBe(false);
});

describe('our nvsharectl', () => {
  const nvsharectl = (socketDir, ...args) =>
    run(join(PACKAGE_ROOT, 'dist/cli/nvsharectl.js'), args, { env: { GPUBATON_SOCKET_DIR: socketDir } });

  test.each([
    [['-T', '5', '-S', 'off'], { quantumMs: 5000, autoQuantum: false, antiThrash: 'off' }],
    [['--set-tq=999999999', '--anti-thrash=on'], { quantumMs: 86_400_000, antiThrash: 'on' }],
  ])('takes %j, with no nvshare socket', async (args, settings) => {
    const { socketDir, control } = await startInProcess();
    expect(await nvsharectl(socketDir, ...args)).toMatchObject({ code: 0, stdout: '' });
    expect((await control.status()).settings).toMatchObject(settings);
  });

  test.each([
    [[], 0, 'Usage: nvsharectl'],
    [['-T', '0'], 1, 'nvsharectl: --set-tq: "0" is not a quantum; write a positive whole number of seconds'],
    [['-S', 'yes'], 1, 'Allowed choices are on, off'],
    [['-S', 'on'], 1, 'nvsharectl: no daemon is listening'],
  ])('answers %j with status %i', async (args, code, message) => {
    expect(await nvsharectl(scratchDir(), ...args)).toMatchObject({ code, stderr: expect.stringContaining(message) });
  });
});

test('our library logs whenever NVSHARE_DEBUG is set', async () => {
  const job = (await startNode()).job(BRIEF, { NVSHARE_DEBUG: '' });
  job.begin();
  expect(await job.result).toMatchObject({ outcome: 'ok', stderr: expect.stringContaining('gpubaton: debug: ') });
});
