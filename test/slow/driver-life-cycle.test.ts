// The built daemon while its driver comes late, is upgraded, is reset or gets another MIG layout.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from '@jest/globals';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { controlClient } from '../../src/tools/daemon-client/local.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { BRIEF, CORRECT, ENDLESS, startNode } from '../end-to-end/node.js';
import { fakeKernel } from '../node-daemon/fake-kernel.js';
import { fakeKubelet } from '../node-daemon/fake-kubelet.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';

const A100 = { model: 'NVIDIA A100-SXM4-40GB', memory: 40 * GiB };
const HALVES = [0, 1].map(() => ({ profile: '3g.20gb', memory: 20 * GiB }));
const UPGRADE = 'nvidia.com/gpu-driver-upgrade-state';
const MIG = 'nvidia.com/mig.config.state';
const [NODE, GPU_NODE] = ['/api/v1/nodes/a', `${GPU_NODES_PATH}/a`];
const EXIT_FOR_RESTART = 75;
/** The daemon knows by this that the kubelet will replace its container. The kubeconfig is what it connects by. */
const IN_POD = { KUBERNETES_SERVICE_HOST: '127.0.0.1' };
/** What a container that got no driver sees of the simulated one. */
const BLIND = { NVIDIA_VISIBLE_DEVICES: 'void' };

const daemons = [];
afterEach(() => Promise.all(daemons.splice(0).map((daemon) => daemon.stop('SIGKILL'))));

async function makeMachine({ labels = undefined } = {}) {
  const [root, kernel] = [scratchDir(), fakeKernel()];
  const socketDir = join(root, 'run');
  const gpus = await createSimulatedGpus({ directory: root, gpus: [A100] });
  const api = labels && (await startFakeApiServer());
  api?.put(NODE, { metadata: { labels } });

  async function start(env = {}, ...flags) {
    const daemon = startCli(
      [
        ...['daemon', '--wait-for-gpus', '--socket-dir', socketDir, '--kernel-root', kernel.root],
        ...(api ? ['--node-name', 'a', '--kubeconfig', api.kubeconfig] : []),
        ...['--health-listen', '127.0.0.1:0', ...flags],
      ],
      { env: { ...gpus.env, NODE_NAME: undefined, ...env } },
    );
    daemons.push(daemon);
    await waitFor(() => /"listening"|found no GPU/.test(daemon.stderr));
    const [, port] = /"port":(\d+)/.exec(daemon.stderr);
    async function readyz() {
      const response = await fetch(`http://127.0.0.1:${port}/readyz`);
      return `${response.status} ${(await response.text()).trim()}`;
    }
    return Object.assign(daemon, { readyz });
  }
  const published = () => api.get(GPU_NODE)?.status;
  return {
    ...{ root, kernel, gpus, api, start, published },
    status: () => controlClient(socketDir).status(),
    ctl: (...flags) => runCli(['ctl', '--socket-dir', socketDir, ...flags]),
    ctlNode: (...flags) => runCli(['ctl', '--node', 'a', '--kubeconfig', api.kubeconfig, ...flags]),
    label: (change) => api.patch(NODE, { metadata: { labels: change } }),
    reaches: (state) => waitFor(() => published() && published().driver?.state === state && published()),
    /** The kubelet gives a new pod an empty control directory. */
    replacePod: () => rmSync(`${socketDir}-control`, { recursive: true }),
  };
}

describe('a daemon that starts before the driver', () => {
  test('is ready on a node without a GPU, and not once the node is labelled', async () => {
    const { start, label } = await makeMachine({ labels: {} });
    const daemon = await start({ ...IN_POD, ...BLIND });
    expect(await daemon.readyz()).toBe('200 ok');
    label({ 'nvidia.com/gpu.present': 'true' });
    await waitFor(() => daemon.stderr.includes('"not ready"'));
    expect(await daemon.readyz()).toBe(
      '503 not ready: this node has a GPU (its label nvidia.com/gpu.present=true), but the daemon sees none: ' +
        'the nvidia kernel module is not loaded; install the driver',
    );
    label({ 'nvidia.com/gpu.workload.config': 'vm-passthrough' });
    await waitFor(async () => (await daemon.readyz()) === '200 ok');
  });

  test('in a pod, exits once the module is loaded', async () => {
    const { start, kernel, reaches } = await makeMachine({ labels: {} });
    kernel.plugIn('0000:3b:00.0');
    const first = await start({ ...IN_POD, ...BLIND });
    expect(await first.readyz()).toMatch(/^503 .*PCI device 0000:3b:00.0/);
    kernel.loadModule();
    expect(await first.done).toMatchObject({
      code: EXIT_FOR_RESTART,
      stderr: expect.stringContaining('"reason":"the driver\'s kernel module has been loaded"'),
    });
    const second = await start(IN_POD);
    expect([(await reaches(undefined)).summary.healthy, await second.readyz()]).toEqual(['1/1', '200 ok']);
  });

  test('outside a container, gets the GPUs in place', async () => {
    const { start, kernel, gpus, status } = await makeMachine();
    kernel.plugIn('0000:3b:00.0');
    await gpus.unload();
    const daemon = await start();
    expect(await daemon.readyz()).toMatch(/^503 /);
    kernel.loadModule();
    await gpus.load();
    await waitFor(async () => (await daemon.readyz()) === '200 ok');
    expect((await status()).gpus).toMatchObject([{ healthy: true }]);
  });
});

describe('ctl --release-gpus', () => {
  test('lets the driver be unloaded, outlasts a restart, and is undone by --resume-gpus', async () => {
    const { root, start, gpus, ctl, status } = await makeMachine();
    const kubelet = fakeKubelet();
    await kubelet.start();
    const flags = ['--device-plugin', '--kubelet-dir', kubelet.root, '--library-dir', join(root, 'lib')];
    const health = ({ lists }) => [...new Set(Object.values(lists.at(-1)))];
    const first = await start({}, ...flags);
    const plugin = await kubelet.plugin(1);
    await expect(gpus.unload()).rejects.toThrow();

    expect(await ctl('--release-gpus')).toMatchObject({ code: 0, stdout: expect.stringMatching('has closed NVML') });
    await gpus.reset(0);
    await waitFor(() => health(plugin).join() === 'Unhealthy');
    expect([await first.readyz(), first.stderr]).toEqual(['200 ok', expect.not.stringMatching('a GPU is unhealthy')]);

    await first.stop('SIGKILL');
    const second = await start({}, ...flags);
    const successor = await kubelet.plugin(2);
    await gpus.unload();
    expect((await status()).gpus).toMatchObject([
      { uuid: gpus.uuids[0], healthy: false, problem: expect.stringMatching(/^released for maintenance: asked on/) },
    ]);

    const early = await ctl('--resume-gpus', '--timeout', '1s');
    expect(early).toMatchObject({ code: 3, stdout: expect.stringMatching('^the daemon waits for the driver') });
    await waitFor(async () => (await second.readyz()).startsWith('503'));
    await gpus.load();
    await waitFor(() => health(successor).join() === 'Healthy');
    expect(await ctl('--resume-gpus')).toMatchObject({ code: 0, stdout: 'the daemon has its GPUs\n' });
  });

  test('is shown by doctor, and ends with a reboot', async () => {
    const { root, gpus, start, kernel, ctl, status } = await makeMachine();
    kernel.boot('one');
    const first = await start();
    await ctl('--release-gpus');
    const doctor = await runCli(['doctor', '--host', '--socket-dir', join(root, 'run')], { env: gpus.env });
    expect(doctor.stdout).toMatch(/^warn +daemon +its GPUs are released for maintenance: asked on this machine/m);
    await first.stop();
    kernel.boot('two');
    await start();
    expect((await status()).gpus).toMatchObject([{ healthy: true }]);
  });

  test('leaves running programs taking turns, under a new daemon too', async () => {
    const node = await startNode();
    const [holder, waiter] = await node.holderAndWaiter(ENDLESS, BRIEF);
    await runCli(['ctl', '--socket-dir', node.daemon.socketDir, '--release-gpus']);
    await node.daemon.stop('SIGKILL');
    await node.startDaemon();
    await node.reaches(holder, 'holding');
    await node.reaches(waiter, 'waiting');
    expect([(await node.daemon.control.status()).driver.state, await node.overlaps()]).toEqual(['released', [0]]);
    holder.child.kill('SIGKILL');
    expect(await waiter.result).toMatchObject(CORRECT);
  });

  test('works through the cluster, outlasts the pod, and brings back the new MIG layout', async () => {
    const { start, gpus, ctl, ctlNode, reaches, replacePod, published } = await makeMachine({ labels: {} });
    const first = await start();
    await reaches(undefined);
    expect(await ctlNode('--release-gpus')).toMatchObject({ code: 0, stdout: expect.stringMatching(/a +applied/) });
    await gpus.reset(0);
    await first.stop();
    replacePod();
    await start();
    await gpus.setMig(0, HALVES);

    const local = await ctl('--resume-gpus', '--timeout', '10ms');
    expect(local).toMatchObject({ code: 3, stdout: expect.stringMatching('stay released: asked through the cluster') });
    expect(published().summary).toMatchObject({ healthy: '0/1', problems: expect.stringMatching(/^released for/) });
    expect((await ctlNode('--resume-gpus')).code).toBe(0);
    expect(published().gpus).toMatchObject(HALVES.map(({ profile }) => ({ healthy: true, mig: { profile } })));
  });

  test('is shown by scores', async () => {
    const { start, api, ctl, reaches } = await makeMachine({ labels: {} });
    await start();
    await ctl('--release-gpus');
    await reaches('released');
    const { stdout } = await runCli(['scores', '--kubeconfig', api.kubeconfig]);
    expect(stdout).toMatch(/A100.* {2}released for maintenance: asked on this machine/);
  });

  test('fails on a CRD that drops the field, and goes with no other change', async () => {
    const { start, api, ctl, ctlNode, reaches } = await makeMachine({ labels: {} });
    await start();
    await reaches(undefined);
    api.before = ({ method, body }) => void (method === 'PATCH' && delete body.spec.releaseGpus);
    expect(await ctlNode('--release-gpus')).toMatchObject({ code: 1, stdout: expect.stringMatching('crds/gpunodes') });
    expect(await ctl('--release-gpus', '--reset')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching('take no other setting'),
    });
  });
});

describe("the operator's labels", () => {
  test('clear the way for an upgrade, through a restart while the API server is away', async () => {
    const { start, api, gpus, label, reaches, status } = await makeMachine({
      labels: { [UPGRADE]: 'upgrade-required' },
    });
    const first = await start();
    await reaches(undefined);
    label({ [UPGRADE]: 'pod-restart-required' });
    await reaches('released');
    await gpus.reset(0);
    await first.stop();
    await api.stop();
    await start();
    await gpus.unload();
    expect((await status()).gpus[0].problem).toContain(`${UPGRADE}=pod-restart-required`);

    await api.start();
    label({ [UPGRADE]: 'validation-required' });
    expect((await reaches('waiting')).gpus[0].problem).toMatch(/^waiting for the driver: /);
    await gpus.load();
    expect((await reaches(undefined)).summary).toMatchObject({ healthy: '1/1' });
  });

  test('in a pod, leave the new MIG layout for a new container to publish', async () => {
    const { start, kernel, gpus, label, reaches, published } = await makeMachine({ labels: {} });
    kernel.loadModule();
    const first = await start(IN_POD);
    await reaches(undefined);
    label({ [MIG]: 'pending' });
    await reaches('released');
    await gpus.setMig(0, HALVES);
    label({ [MIG]: 'success' });
    expect([(await first.done).code, published().summary.healthy]).toEqual([EXIT_FOR_RESTART, '0/1']);
    await start(IN_POD);
    expect((await reaches(undefined)).summary).toEqual({ healthy: '2/2', models: A100.model, memory: '20Gi' });
  });

  test('keep a first daemon from opening NVML', async () => {
    const paused = { 'nvidia.com/gpu.deploy.client': 'paused-for-driver-upgrade' };
    const { start, gpus, label, reaches, published } = await makeMachine({ labels: paused });
    const daemon = await start();
    await gpus.reset(0);
    expect([published(), await daemon.readyz()]).toEqual([undefined, '200 ok']);
    label({ 'nvidia.com/gpu.deploy.client': 'true' });
    expect((await reaches(undefined)).summary.healthy).toBe('1/1');
  });
});

describe('a stubborn driver', () => {
  async function makeStubborn() {
    const [machine, directory] = [await makeMachine(), scratchDir()];
    const file = (name) => join(directory, name);
    function install(version) {
      const source = join(PACKAGE_ROOT, 'test/node-daemon/stubborn-nvml.c');
      execFileSync('cc', ['-shared', '-fPIC', `-DVERSION=${version}`, '-o', file('new'), source]);
      renameSync(file('new'), file('libnvidia-ml.so.1'));
      writeFileSync(file('version'), String(version));
    }
    install(1);
    return { ...machine, file, install, env: { LD_LIBRARY_PATH: directory, DRIVER_DIR: directory } };
  }

  test('whose library has been upgraded is loaded again in place', async () => {
    const { start, env, ctl, install } = await makeStubborn();
    await start(env);
    await ctl('--release-gpus');
    install(2);
    expect(await ctl('--resume-gpus')).toMatchObject({ code: 0, stdout: 'the daemon has its GPUs\n' });
  });

  test('that hangs has its GPUs withdrawn, and is not called released', async () => {
    const { start, env, ctl, file, status } = await makeStubborn();
    await start(env);
    writeFileSync(file('hang'), '');
    await waitFor(() => existsSync(file('hung')));
    expect(await ctl('--release-gpus', '--timeout', '300ms')).toMatchObject({ code: 3 });
    expect(await status()).toMatchObject({ driver: { state: 'releasing' }, gpus: [{ healthy: false }] });
    rmSync(file('hang'));
    await waitFor(async () => (await status()).driver.state === 'released');
    expect((await status()).gpus[0].healthy).toBe(false);
  });

  test('that leaves a device file open is closed by a restart', async () => {
    const { start, env, ctl, file, status } = await makeStubborn();
    mkdirSync(file('dev'));
    writeFileSync(file('dev/nvidiactl'), '');
    const first = await start(env, '--restart-for-driver');
    expect((await ctl('--release-gpus', '--timeout', '300ms')).code).toBe(3);
    expect(await first.done).toMatchObject({ code: EXIT_FOR_RESTART, stderr: expect.stringMatching('nvidiactl open') });
    await start(env, '--restart-for-driver');
    expect((await status()).driver.state).toBe('released');
  });
});
