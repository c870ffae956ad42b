import { existsSync, readdirSync, readFileSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { LIBRARY_PATH, SIMGPU_DIR } from '../../src/system/native/paths.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';
import { fakeKubelet } from '../node-daemon/fake-kubelet.js';
import { startInProcess } from '../node-daemon/in-process.js';

const T4 = { model: 'Tesla T4', memory: 16 * GiB };

function makeNode() {
  const root = scratchDir();
  const [socketDir, libraryDir, kubelet] = [join(root, 'run'), join(root, 'lib'), fakeKubelet()];
  async function startDaemon(env, ...flags) {
    const daemon = startCli(
      [
        ...['daemon', '--socket-dir', socketDir, '--library-dir', libraryDir, '--health-listen', '127.0.0.1:0'],
        ...['--device-plugin', '--kubelet-dir', kubelet.root, '--kernel-root', root, ...flags],
      ],
      { env: { ...env, NODE_NAME: undefined } },
    );
    const logs = () => daemon.stderr.match(/^\{.*\n/gm).map((line) => JSON.parse(line));
    const logged = (message) => waitFor(() => logs().find(({ msg }) => msg === message));
    const { port } = await logged('answering probes');
    const probe = async (path) => (await fetch(`http://127.0.0.1:${port}${path}`)).status;
    return Object.assign(daemon, { logs, logged, probe });
  }
  return { root, socketDir, libraryDir, kubelet, startDaemon };
}

test('from before the kubelet, through a failed GPU and a kill, to a clean stop', async () => {
  const { root, socketDir, libraryDir, kubelet, startDaemon } = makeNode();
  const gpus = await createSimulatedGpus({ directory: root, gpus: [T4, T4] });
  const slots = (...health) =>
    Object.fromEntries(gpus.uuids.flatMap((uuid, index) => [0, 1].map((slot) => [`${uuid}::${slot}`, health[index]])));
  const daemon = await startDaemon(gpus.env, '--slots-per-gpu', '2');
  await daemon.logged('waiting for the kubelet');
  expect([await daemon.probe('/healthz'), await daemon.probe('/readyz')]).toEqual([200, 503]);

  await kubelet.start();
  const plugin = await kubelet.plugin(1);
  expect([plugin.resource, await daemon.probe('/readyz')]).toEqual(['gpubaton.io/gpu', 200]);
  const mounts = [`${libraryDir}:/opt/gpubaton/lib:ro`, `${socketDir}:/run/gpubaton:ro`];
  const env = { NVIDIA_VISIBLE_DEVICES: 'void', GPUBATON_SOCKET_DIR: '/run/gpubaton' };
  const slot = [`${gpus.uuids[0]}::1`];
  rmSync(libraryDir, { recursive: true });
  expect(await plugin.allocate(slot)).toEqual([
    { env, mounts: [...mounts, `${libraryDir}/ld.so.preload:/etc/ld.so.preload:ro`] },
  ]);
  expect(readFileSync(join(libraryDir, 'libgpubaton.so')).equals(readFileSync(LIBRARY_PATH))).toBe(true);

  await gpus.fail(1);
  await waitFor(() => plugin.lists.length === 2);
  await gpus.recover(1);
  await waitFor(() => plugin.lists.length === 3);
  const healthy = slots('Healthy', 'Healthy');
  expect(plugin.lists).toEqual([healthy, slots('Healthy', 'Unhealthy'), healthy]);

  await daemon.stop('SIGKILL');
  for (const directory of [libraryDir, socketDir]) rmSync(directory, { recursive: true });
  let inPlace;
  kubelet.onRegister = () => (inPlace = [libraryDir, socketDir].flatMap((directory) => readdirSync(directory)));
  const next = await startDaemon(gpus.env, '--slots-per-gpu', '2', '--no-preload-file');
  const successor = await kubelet.plugin(2);
  expect(inPlace).toEqual(['ld.so.preload', 'libgpubaton.so', 'lock.sock']);
  expect([successor.lists, await successor.allocate(slot)]).toEqual([[healthy], [{ env, mounts }]]);
  expect(kubelet.sockets().sort()).toEqual([basename(successor.path), 'kubelet.sock']);

  await next.stop();
  expect([(await next.done).code, kubelet.sockets()]).toEqual([0, ['kubelet.sock']]);
  expect(readdirSync(libraryDir)).toEqual(['ld.so.preload', 'libgpubaton.so']);
});

test('with no driver it idles, ready, and starts when one is installed', async () => {
  const { root, socketDir, libraryDir, kubelet, startDaemon } = makeNode();
  await kubelet.start();
  const gpus = await createSimulatedGpus({ directory: root, gpus: [T4] });
  const driverDir = join(root, 'driver');
  // An unloadable file ends the search, so this holds on a machine with a real driver too.
  writeFileSync(join(root, 'libnvidia-ml.so.1'), '');
  const env = { ...gpus.env, LD_LIBRARY_PATH: `${driverDir}:${root}` };
  const daemon = await startDaemon(env, '--wait-for-gpus');
  expect((await daemon.logged('found no GPU; idle until one appears')).cause).toMatch('found no NVIDIA driver');
  expect(await daemon.probe('/readyz')).toBe(200);
  expect([existsSync(libraryDir), existsSync(socketDir), kubelet.plugins]).toEqual([false, false, []]);

  symlinkSync(SIMGPU_DIR, driverDir);
  expect(Object.keys((await kubelet.plugin(1)).lists[0])).toHaveLength(40);
  await daemon.stop();
});

test('with a driver but no GPU it idles too, and stops cleanly', async () => {
  const { root, libraryDir, startDaemon } = makeNode();
  const gpus = await createSimulatedGpus({ directory: root, gpus: [T4] });
  const daemon = await startDaemon({ ...gpus.env, NVIDIA_VISIBLE_DEVICES: 'none' }, '--wait-for-gpus');
  await daemon.logged('found no GPU; idle until one appears');
  await daemon.stop();
  expect([(await daemon.done).code, existsSync(libraryDir)]).toEqual([0, false]);
  expect(daemon.logs().slice(1)).toMatchObject([{ cause: 'the driver lists no GPU' }, { msg: 'stopped' }]);
});

test('a daemon that is turned away installs nothing', async () => {
  const { socketDir } = await startInProcess();
  const libraryDir = join(scratchDir(), 'lib');
  await expect(startInProcess({ socketDir, host: { libraryDir } })).rejects.toThrow('another daemon is listening');
  expect(existsSync(libraryDir)).toBe(false);
});

test.each(['/lock.sock', '', '-control'])(
  'DIR%s is made again if deleted, and clients stay connected',
  async (suffix) => {
    const daemon = await startInProcess();
    const holder = await daemon.job(1, 12);
    rmSync(daemon.socketDir + suffix, { recursive: true });
    await waitFor(() => daemon.logs.some(({ msg }) => msg === 'the socket was deleted; recreated it'));
    const modes = ['/lock.sock', '-control', '-control/control.sock'].map(
      (name) => statSync(daemon.socketDir + name).mode,
    );
    expect(modes.map((mode) => mode & 0o777)).toEqual([0o666, 0o700, 0o600]);
    await daemon.job(2, 12);
    expect((await daemon.control.status()).gpus[0].tenants.map(({ state }) => state)).toEqual(['holding', 'waiting']);
    expect(holder.socket.destroyed).toBe(false);
  },
);

test.each([
  [['--device-plugin'], '--device-plugin mounts the library into containers; say where to keep it with --library-dir'],
  [
    ['--no-preload-file'],
    '--no-preload-file has no effect without --device-plugin or --dra; add that, or leave it out',
  ],
  [['--slots-per-gpu', '0'], '--slots-per-gpu: "0" is not a number of slots; write a whole number from 1 to 1000'],
  [['--library-dir', ''], '--library-dir: "" is empty; name a directory'],
])('%j is refused', async (flags, message) => {
  const root = scratchDir();
  const kubeletDir = flags.includes('--device-plugin') ? ['--kubelet-dir', root] : [];
  const result = await runCli(['daemon', '--socket-dir', join(root, 'run'), ...kubeletDir, ...flags]);
  expect(result).toMatchObject({ code: 1, stderr: `gpubaton: ${message}\n` });
});
