// The harness's own proof: its node runs pods, and leaves the host as it was.
import { existsSync, readdirSync, readFileSync, readlinkSync, realpathSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { run, waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { BUSYBOX_IMAGE } from './harness/images.js';
import { startNodeCluster } from './harness/node.js';

const PATIENCE = { timeoutMs: 120_000, intervalMs: 250 };
const HOST_PATH = `/opt/gpubaton-test-${process.pid}`;

const kernelSettings = () =>
  ['kernel/panic', 'kernel/panic_on_oops', 'kernel/keys/root_maxkeys', 'vm/overcommit_memory', 'kernel/hostname'].map(
    (setting) => readFileSync(`/proc/sys/${setting}`, 'utf8'),
  );

function processesIn(pidNamespace) {
  return readdirSync('/proc').filter((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/ns/pid`) === pidNamespace;
    } catch {
      return false;
    }
  });
}

let cluster, settingsBefore;

async function webPod() {
  const { items } = await cluster.client.request('GET', '/api/v1/namespaces/default/pods?labelSelector=app%3Dweb');
  return items[0];
}

beforeAll(async () => {
  settingsBefore = kernelSettings();
  cluster = await startNodeCluster();
  const labels = { app: 'web' };
  const container = {
    name: 'web',
    image: BUSYBOX_IMAGE,
    command: ['sh', '-c', 'echo hello >/site/index.html && exec httpd -f -p 8080 -h /site'],
    volumeMounts: [{ name: 'site', mountPath: '/site' }],
  };
  const volumes = [{ name: 'site', hostPath: { path: HOST_PATH, type: 'DirectoryOrCreate' } }];
  const template = { metadata: { labels }, spec: { containers: [container], volumes } };
  const metadata = { name: 'web' };
  await cluster.apply(
    { apiVersion: 'apps/v1', kind: 'Deployment', metadata, spec: { selector: { matchLabels: labels }, template } },
    {
      apiVersion: 'v1',
      kind: 'Service',
      metadata,
      spec: { selector: labels, ports: [{ port: 80, targetPort: 8080 }] },
    },
  );
  await waitFor(async () => (await webPod()).status.phase === 'Running', PATIENCE);
});

test("a Deployment's pod answers the test and another pod through its Service", async () => {
  const { clusterIP } = (await cluster.client.request('GET', '/api/v1/namespaces/default/services/web')).spec;
  const port = await cluster.machine.forward(clusterIP, 80);
  const page = async () => (await fetch(`http://127.0.0.1:${port}`, { signal: AbortSignal.timeout(5000) })).text();
  expect(await waitFor(page, PATIENCE)).toBe('hello\n');

  const command = ['wget', '-qO-', `http://${clusterIP}`];
  await cluster.kubectl('run', 'visitor', `--image=${BUSYBOX_IMAGE}`, '--restart=Never', '--', ...command);
  expect(await waitFor(() => cluster.kubectl('logs', 'visitor'), PATIENCE)).toBe('hello\n');
});

test.each(['kubelet', 'containerd', 'kube-apiserver'])('the pod outlives a restart of %s', async (component) => {
  const [before] = (await webPod()).status.containerStatuses;
  await cluster.machine.restart(component);
  const read = () => cluster.kubectl('exec', 'deployment/web', '--', 'cat', '/site/index.html');
  expect(await waitFor(read, PATIENCE)).toBe('hello\n');
  expect((await webPod()).status.containerStatuses).toMatchObject([{ containerID: before.containerID }]);
});

test('the kubelet admits a pod with gpubaton.io/memory, which it never offered, and again after a restart', async () => {
  const resources = { limits: { 'gpubaton.io/memory': '12Gi' } };
  const containers = [{ name: 'main', image: BUSYBOX_IMAGE, command: ['sleep', '1d'], resources }];
  const running = async (name) => {
    await cluster.apply({
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { name },
      spec: { nodeName: NODE_NAME, containers },
    });
    const read = () => cluster.client.request('GET', `/api/v1/namespaces/default/pods/${name}`);
    await waitFor(async () => (await read()).status.phase === 'Running', PATIENCE);
    return read;
  };
  const earlier = await running('earlier');
  await cluster.machine.restart('kubelet');
  // The kubelet admits pods oldest first, so by now it has judged the earlier one again.
  await running('later');
  expect((await earlier()).status).toMatchObject({ phase: 'Running', containerStatuses: [{ restartCount: 0 }] });
});

test('helm reaches the cluster, which reports a real version', async () => {
  expect(await cluster.machine.output('helm', ['list', '--output=json'])).toBe('[]\n');
  expect((await cluster.client.request('GET', '/version')).gitVersion).toMatch(/^v1\.\d+\.\d+$/);
});

test("in a pod, gpubaton's client uses the service account", async () => {
  // The host's own Node.js, with the libraries that it needs, stands in for an image.
  const mounts = [process.execPath, PACKAGE_ROOT, realpathSync(`${PACKAGE_ROOT}/node_modules`), '/lib', '/lib64'];
  const paths = [...new Set(mounts.filter(existsSync).map((path) => resolve(path)))];
  const program = `import { connect } from '${PACKAGE_ROOT}/dist/kube/client.js';
    const reviews = '/apis/authentication.k8s.io/v1/selfsubjectreviews';
    const { status } = await (await connect()).request('POST', reviews, { body: {} });
    console.log(status.userInfo.username);`;
  const container = {
    name: 'client',
    image: BUSYBOX_IMAGE,
    command: [process.execPath, '--input-type=module', '--eval', program],
    volumeMounts: paths.map((mountPath, index) => ({ name: `host-${index}`, mountPath, readOnly: true })),
  };
  const volumes = paths.map((path, index) => ({ name: `host-${index}`, hostPath: { path } }));
  const spec = { restartPolicy: 'Never', containers: [container], volumes };
  await cluster.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'client' }, spec });
  expect(await waitFor(() => cluster.kubectl('logs', 'client'), PATIENCE)).toBe(
    'system:serviceaccount:default:default\n',
  );
});

test('nothing of the cluster is left on the host', async () => {
  const { machine } = cluster;
  const pidNamespace = (await machine.output('readlink', ['/proc/self/ns/pid'])).trim();
  const cgroups = async () => (await run('find', ['/sys/fs/cgroup', '-name', basename(machine.dir)])).stdout;
  expect(processesIn(pidNamespace)).not.toEqual([]);
  expect(await cgroups()).not.toBe('');
  expect(await machine.output('ls', [HOST_PATH])).toBe('index.html\n');

  await machine.shutDown();
  expect(processesIn(pidNamespace)).toEqual([]);
  expect(await cgroups()).toBe('');
  expect([machine.dir, HOST_PATH].filter(existsSync)).toEqual([]);
  expect(kernelSettings()).toEqual(settingsBefore);
});
