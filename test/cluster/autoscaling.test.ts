// Two extenders with the chart's rights, a kube-scheduler that calls them, and a stock one, as autoscalers simulate.
import { beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { createAuthority, writeCertDir } from '../pki/fixtures.js';
import { CLI, runCli, waitFor } from '../support/processes.js';
import { find, render } from './chart/helm.js';
import { flags, startControlPlane } from './harness/control-plane.js';
import { freePort } from './harness/ports.js';
import { EXTENDER_RIGHTS, installGpuNodes, projectFile, startWebhook } from './scheduling/components.js';
import { Objects, PATIENCE, podOf, refusalOf, T4 } from './scheduling/objects.js';

const OURS = '/api/v1/namespaces/gpubaton/pods';
const STOCK = 'lab-user-scheduler';
const NAME = 'gpubaton-placeholder';

let cluster, objects;

const placeholders = async () =>
  (await cluster.client.request('GET', `${OURS}?labelSelector=app.kubernetes.io/component=placeholder`)).items;
const refusedPlaceholder = () => waitFor(async () => (await placeholders()).find(refusalOf), PATIENCE);
const noPlaceholder = () => waitFor(async () => (await placeholders()).length === 0, PATIENCE);
const trainer = (name, memory = '12Gi') => podOf(name, { memory, activity: 'batch' });

async function installChartObjects() {
  const chart = await render({ scheduler: { mode: 'own', placeholders: true } });
  const subjects = [{ kind: 'ServiceAccount', namespace: 'default', name: 'extender' }];
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await cluster.apply(
    { apiVersion: 'v1', kind: 'Namespace', metadata: { name: 'gpubaton', labels } },
    { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { namespace: 'gpubaton', name: 'default' } },
    ...['PriorityClass', 'Role', 'ClusterRole'].map((kind) => find(chart, kind, NAME)),
    ...['RoleBinding', 'ClusterRoleBinding'].map((kind) => ({ ...find(chart, kind, NAME), subjects })),
  );
  const { args } = find(chart, 'Deployment', 'gpubaton-extender').spec.template.spec.containers[0];
  return args.filter((arg) => arg.includes('placeholder'));
}

beforeAll(async () => {
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  const leases = { apiGroups: ['coordination.k8s.io'], resources: ['leases'], verbs: ['get', 'create', 'update'] };
  const [chartArgs, kubeconfig] = await Promise.all([
    installChartObjects(),
    cluster.addServiceAccount('extender', [...EXTENDER_RIGHTS, leases]),
    installGpuNodes(cluster),
    startWebhook(cluster),
    cluster.startScheduler(
      {
        apiVersion: 'kubescheduler.config.k8s.io/v1',
        kind: 'KubeSchedulerConfiguration',
        profiles: [{ schedulerName: STOCK }],
      },
      'stock',
    ),
  ]);

  const certDir = writeCertDir(createAuthority('ours').issue('extender'));
  let standby;
  for (const name of ['leader', 'standby']) {
    const [listen, probes] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const options = { kubeconfig, listen, advertise: listen, lease: 'default/extender', 'cert-dir': certDir };
    await cluster.machine.start(name, {
      command: process.execPath,
      args: [CLI, 'extender', ...chartArgs, ...flags({ ...options, 'health-listen': probes })],
      ready: async () => (await fetch(`http://${probes}/readyz`)).ok,
    });
    standby = listen;
  }
  const configuration = parse(
    projectFile('deploy/kube-scheduler/own-scheduler.yaml')
      .replace('EXTENDER_ADDRESS', standby)
      .replaceAll('/etc/kubernetes/gpubaton', certDir),
  );
  await cluster.startScheduler({ ...configuration, profiles: [{ schedulerName: 'gpubaton-scheduler' }] });
  await waitFor(
    async () => (await objects.create(trainer('trial'), '?dryRun=All')).spec.containers[0].resources.limits,
  );
  await objects.addNode('first', [T4]);
});

test('a pod that another scheduler binds is told that it has no GPU, and why', async () => {
  await objects.place(podOf('notebook', { memory: '3Gi' }, { schedulerName: STOCK }));
  const events = '/api/v1/namespaces/default/events?fieldSelector=reason=GPUNotAssigned';
  const event = await waitFor(async () => (await cluster.client.request('GET', events)).items[0], PATIENCE);
  const wayOut = `add "${STOCK}" to the chart's webhook.replaceSchedulers`;
  expect(event).toMatchObject({ type: 'Warning', message: expect.stringContaining(wayOut) });
  const { stdout } = await runCli(['scores', 'notebook', '--kubeconfig', cluster.kubeconfigOf('admin')]);
  expect(stdout).toContain('The pod has no shared GPU');
  expect(stdout).toContain(wayOut);
  await objects.remove('notebook');
});

test("full GPUs show as a lack of capacity until a node comes, across the leader's death", async () => {
  for (const name of ['one', 'two']) await objects.place(trainer(name));
  await objects.create(trainer('oversized', '300Gi'));
  await objects.refused('oversized');
  await objects.create(trainer('three'));
  await objects.refused('three', 'thrash risk');

  const { metadata, spec } = await refusedPlaceholder();
  expect(await placeholders()).toHaveLength(1);
  expect(metadata.annotations).toEqual({ 'placeholder.gpubaton.io/for': 'default/three' });
  expect(spec.containers[0].resources.requests.memory).toBe(String(12 * 2 ** 30));
  const labels = { 'app.kubernetes.io/name': 'gpubaton' };
  await objects.create({ metadata: { name: 'simulated', labels }, spec: { ...spec, schedulerName: STOCK } });
  await objects.refused('simulated', 'Insufficient gpubaton.io/gpu');

  await cluster.machine.stop('leader', 'SIGKILL');
  await objects.addNode('second', [T4]);
  expect((await objects.bound('simulated')).spec.nodeName).toBe('second');
  await objects.remove('simulated');
  expect((await objects.bound('three')).spec.nodeName).toBe('second');
  await noPlaceholder();
});

test('a placeholder goes with its pod, and with the objects of the chart', async () => {
  await objects.place(trainer('four'));
  await objects.create(trainer('five'));
  await refusedPlaceholder();
  await objects.remove('five');
  await noPlaceholder();

  await objects.create(trainer('six'));
  await refusedPlaceholder();
  await cluster.machine.stop('standby', 'SIGKILL');
  await cluster.kubectl('delete', 'priorityclass', NAME);
  const options = { kubeconfig: cluster.kubeconfigOf('admin'), 'secure-port': 0, 'leader-elect': false };
  await cluster.machine.start('kube-controller-manager', {
    args: flags({ ...options, controllers: 'garbage-collector-controller' }),
  });
  await noPlaceholder();
});

test('the chart grants nothing for placeholders by default', async () => {
  expect(JSON.stringify(await render())).not.toContain(NAME);
});
