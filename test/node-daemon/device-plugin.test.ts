import { rmSync } from 'node:fs';
import { basename } from 'node:path';
import { status } from '@grpc/grpc-js';
import { afterEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { containerNeeds } from '../../src/node-daemon/containers/needs.js';
import { DevicePlugins } from '../../src/node-daemon/kubelet/device-plugins.js';
import { pluginDirectory } from '../../src/node-daemon/kubelet/plugin-sockets.js';
import { waitFor } from '../support/processes.js';
import { fakeKubelet } from './fake-kubelet.js';

const HEALTHY = { a: 'Healthy', b: 'Healthy' };
const started = [];
afterEach(() => Promise.all(started.splice(0).map((plugins) => plugins.stop())));

function resource(name, overrides = {}) {
  const listeners = new Set();
  let devices = ['a', 'b'].map((id) => ({ id, healthy: true }));
  return {
    name,
    listeners,
    subscribe(listener) {
      listeners.add(listener);
      listener(devices);
      return () => listeners.delete(listener);
    },
    set(next) {
      devices = next;
      listeners.forEach((listener) => listener(devices));
    },
    allocate: (ids) => ({ env: { IDS: ids.join() }, mounts: [] }),
    ...overrides,
  };
}

function offer(kubelet, first = resource('example.com/a')) {
  const logs = [];
  const plugins = new DevicePlugins(kubelet.directory, pino({}, { write: (line) => logs.push(JSON.parse(line)) }));
  started.push(plugins);
  plugins.add(first);
  return { plugins, logs, first };
}

test('it may start before the kubelet has made its directory', async () => {
  const kubelet = fakeKubelet();
  const { plugins, logs } = offer(kubelet);
  await waitFor(() => logs.length);
  expect(plugins.areRegistered).toBe(false);
  await kubelet.start();
  expect(await kubelet.plugin(1)).toMatchObject({ resource: 'example.com/a', lists: [HEALTHY], hasPreference: false });
  expect(plugins.areRegistered).toBe(true);
  await waitFor(() => logs.length > 1);
  expect(logs.map(({ msg }) => msg)).toEqual(['waiting for the kubelet', 'registered with the kubelet']);
});

test('each new kubelet hears of the devices as they are by then', async () => {
  const kubelet = await fakeKubelet().start();
  const { plugins, first } = offer(kubelet);
  await kubelet.plugin(1);
  for (const number of [2, 3]) {
    kubelet.kill();
    await waitFor(() => !plugins.areRegistered);
    first.set([{ id: `new-${number}`, healthy: false }]);
    await kubelet.start();
    expect((await kubelet.plugin(number)).lists).toEqual([{ [`new-${number}`]: 'Unhealthy' }]);
  }
  expect([kubelet.sockets().length, first.listeners.size]).toEqual([2, 1]);
});

test.each([
  ['hangs up', (plugin) => plugin.hangUp()],
  ['deletes the socket', (plugin) => rmSync(plugin.path)],
])('it registers again with a kubelet that %s', async (_, disturb) => {
  const kubelet = await fakeKubelet().start();
  offer(kubelet);
  disturb(await kubelet.plugin(1));
  const plugin = await kubelet.plugin(2);
  expect(await plugin.allocate(['a'])).toEqual([{ env: { IDS: 'a' }, mounts: [] }]);
  expect(kubelet.sockets().sort()).toEqual([basename(plugin.path), 'kubelet.sock']);
});

test('a refusal is logged once, and it tries until it is accepted', async () => {
  const kubelet = await fakeKubelet().start();
  let refusals = 2;
  kubelet.onRegister = () => {
    if (refusals-- > 0) throw new Error('not now');
  };
  const { logs } = offer(kubelet);
  await kubelet.plugin(1);
  expect(logs.filter(({ cause }) => cause)).toMatchObject([{ cause: 'not now', resource: 'example.com/a' }]);
});

test('a kubelet that never answers does not hold up a stop', async () => {
  const kubelet = await fakeKubelet().start();
  const asked = new Promise((resolve) => (kubelet.onRegister = () => new Promise(() => resolve())));
  const { plugins, logs } = offer(kubelet);
  await asked;
  await plugins.stop();
  expect([kubelet.sockets(), logs]).toEqual([['kubelet.sock'], []]);
});

test('a stop lets an allocation finish, and leaves the capacity alone', async () => {
  const kubelet = await fakeKubelet().start();
  let finish;
  const slow = resource('example.com/a', { allocate: () => new Promise((resolve) => (finish = resolve)) });
  const { plugins } = offer(kubelet, slow);
  const plugin = await kubelet.plugin(1);
  const allocation = plugin.allocate(['a']);
  await waitFor(() => finish);
  const stopped = plugins.stop();
  await waitFor(() => plugin.ended === status.OK);
  finish({ env: { LATE: '1' }, mounts: [] });
  expect(await allocation).toEqual([{ env: { LATE: '1' }, mounts: [] }]);
  await stopped;
  expect([plugin.lists, kubelet.sockets()]).toEqual([[HEALTHY], ['kubelet.sock']]);
});

test('resources come and go without disturbing each other', async () => {
  const kubelet = await fakeKubelet().start();
  const { plugins, first } = offer(kubelet);
  const one = await kubelet.plugin(1);
  const prefer = ({ available, required, count }) => [...required, ...available.reverse()].slice(0, count);
  plugins.add(resource('example.com/b', { prefer }));
  const other = await kubelet.plugin(2);
  expect(other).toMatchObject({ resource: 'example.com/b', hasPreference: true });
  expect(await other.prefer(['a', 'b', 'c'], ['a'], 2)).toEqual(['a', 'c']);
  expect(() => plugins.add(first)).toThrow('example.com/a is offered already');

  await plugins.remove('example.com/b');
  await waitFor(() => other.ended === status.OK && other.lists.length === 2);
  expect(other.lists).toEqual([HEALTHY, {}]);
  expect(await one.allocate(['a', 'b'], ['b'])).toMatchObject([{ env: { IDS: 'a,b' } }, { env: { IDS: 'b' } }]);
  expect([one.lists, one.ended, plugins.areRegistered]).toEqual([[HEALTHY], undefined, true]);
});

test('an unknown device is refused by name', async () => {
  const kubelet = await fakeKubelet().start();
  offer(kubelet);
  await expect((await kubelet.plugin(1)).allocate(['a', 'z'])).rejects.toMatchObject({
    code: status.FAILED_PRECONDITION,
    details: 'this node has no example.com/a named "z"',
  });
});

test('a kubelet directory too long for a socket is refused', () => {
  expect(() => pluginDirectory(`/${'k'.repeat(70)}`)).toThrow('choose a --kubelet-dir at least 2 bytes shorter');
});

test("a container's needs show no GPU by themselves", () => {
  const host = { libraryDir: '/l', socketDir: '/s', preloadFile: false };
  expect(containerNeeds(host)).toEqual({
    env: { NVIDIA_VISIBLE_DEVICES: 'void', GPUBATON_SOCKET_DIR: '/run/gpubaton' },
    mounts: [
      { hostPath: '/l', containerPath: '/opt/gpubaton/lib', readOnly: true },
      { hostPath: '/s', containerPath: '/run/gpubaton', readOnly: true },
    ],
  });
});
