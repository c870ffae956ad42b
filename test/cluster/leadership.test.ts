// Two extenders and real kube-schedulers, both ways, with the configurations in deploy/.
import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { afterEach, beforeAll, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { parse } from 'yaml';
import { DEPOSED, sendBinding } from '../../src/extender/cluster/binder.js';
import { fence } from '../../src/extender/replicas/fence.js';
import { callOverTls, createAuthority, writeCertDir } from '../pki/fixtures.js';
import { CLI, waitFor } from '../support/processes.js';
import { flags, startControlPlane } from './harness/control-plane.js';
import { freePort } from './harness/ports.js';
import { installGpuNodes, projectFile } from './scheduling/components.js';
import { gpusOf, Objects, PATIENCE, podOf, refusalOf, T4 } from './scheduling/objects.js';

const LEASES = '/apis/coordination.k8s.io/v1/namespaces/default/leases';

/** What docs/schedulers.md says is needed, and no more. */
const rightsWith = (leaseVerbs) =>
  [
    ['', 'pods', ['get', 'list', 'watch', 'patch']],
    ['', 'pods/binding', ['create']],
    ['', 'nodes', ['list', 'watch']],
    ['gpubaton.io', 'gpunodes', ['list', 'watch']],
    ['coordination.k8s.io', 'leases', leaseVerbs],
  ].map(([group, resource, verbs]) => ({ apiGroups: [group], resources: [resource], verbs }));

let cluster, objects;
const cleanUps = [];

beforeAll(async () => {
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  await installGpuNodes(cluster);
});

afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0)) await cleanUp();
  await objects?.clear();
});

/** As the webhook leaves it. No two of these may share a T4. */
function loner(name, schedulerName = 'default-scheduler') {
  const containers = [{ name: 'main', image: 'example.com/app:1', resources: { limits: { 'gpubaton.io/gpu': '1' } } }];
  return podOf(name, { memory: '12Gi', 'max-thrash-risk': '0%' }, { containers, schedulerName });
}

async function startService(name, definition) {
  await cluster.machine.start(name, definition);
  cleanUps.push(() => cluster.machine.stop(name));
}

async function startReplica(name, leaseVerbs, optionsFor) {
  const [port, probes] = [await freePort(), await freePort()];
  const kubeconfig = await cluster.addServiceAccount(name, rightsWith(leaseVerbs));
  const address = `127.0.0.1:${port}`;
  const options = { kubeconfig, listen: address, 'health-listen': `127.0.0.1:${probes}`, ...optionsFor(address) };
  const ready = async () => (await fetch(`http://127.0.0.1:${probes}/readyz`)).ok;
  await startService(name, {
    command: process.execPath,
    args: [CLI, 'extender', '--cdi-annotations', ...flags(options)],
    ready,
  });
  return { name, address, port, probes };
}

const boundPods = async () => (await objects.pods()).filter(({ spec }) => spec.nodeName);

/** 80 pods for 60 GPUs, with `disturb` called while they are being bound. */
async function burst(schedulerName, disturb) {
  for (const node of ['a', 'b', 'c', 'd', 'e', 'f']) await objects.addNode(node, Array(10).fill(T4));
  const create = (from, count) =>
    Promise.all(Array.from({ length: count }, (_, n) => objects.create(loner(`pod-${from + n}`, schedulerName))));
  const first = create(0, 40);
  await waitFor(async () => (await boundPods()).length >= 5, { ...PATIENCE, intervalMs: 20 });
  await disturb();
  await Promise.all([first, create(40, 40)]);

  const isSettled = (pod) => pod.spec.nodeName || refusalOf(pod)?.includes('suitable shared GPU');
  await waitFor(async () => (await boundPods()).length >= 60 && (await objects.pods()).every(isSettled), PATIENCE);
  const bound = await boundPods();
  expect([bound.length, new Set(bound.flatMap(gpusOf)).size]).toEqual([60, 60]);
  for (const pod of bound) {
    const devices = pod.metadata.annotations['nvidia.cdi.k8s.io/container.main'];
    expect(devices).toBe(`k8s.device-plugin.nvidia.com/gpu=${gpusOf(pod)[0]}`);
  }
}

test("the cluster's own scheduler: mutual TLS, and the leader killed during a burst", async () => {
  const [ours, operators] = [createAuthority('ours'), createAuthority('operator')];
  const certDir = writeCertDir(ours.issue('extender'));
  const schedulerDir = writeCertDir({ ...operators.issue('scheduler'), ca: ours.ca });
  writeFileSync(join(certDir, 'operator.crt'), operators.ca);
  const start = (name) =>
    startReplica(name, ['get', 'create', 'update'], (advertise) => ({
      lease: 'default/extender',
      advertise,
      'cert-dir': certDir,
      'client-ca': join(certDir, 'operator.crt'),
      'client-name': 'scheduler',
    }));
  const leader = await start('extender-1');
  const standby = await start('extender-2');
  const holder = async () => (await cluster.client.request('GET', `${LEASES}/extender`)).spec.holderIdentity;
  expect((await holder()).split('_')[0]).toBe(leader.address);

  const call = { PodName: 'pod-0', PodNamespace: 'default', Node: 'a' };
  await expect(callOverTls(leader.port, { ca: ours.ca }, '/bind', call)).rejects.toThrow(/certificate required/);
  expect((await fetch(`http://127.0.0.1:${leader.probes}/bind`, { method: 'POST' })).status).toBe(404);

  // Every call goes to the standby, so until the kill each is forwarded.
  const configuration = projectFile('deploy/kube-scheduler/own-scheduler.yaml')
    .replace('EXTENDER_ADDRESS', standby.address)
    .replaceAll('/etc/kubernetes/gpubaton', schedulerDir);
  await cluster.startScheduler(parse(configuration));
  cleanUps.push(() => cluster.machine.stop('kube-scheduler'));
  await burst('default-scheduler', () => cluster.machine.stop(leader.name, 'SIGKILL'));

  expect((await holder()).split('_')[0]).toBe(standby.address);
  await cluster.machine.stop(standby.name, 'SIGTERM');
  expect(await holder()).toBe('');
});

test("the bundled scheduler: the extender follows kube-scheduler's Lease, and is restarted during a burst", async () => {
  const extender = await startReplica('follower', ['get'], () => ({ 'follow-lease': 'default/gpubaton-scheduler' }));
  expect((await fetch(`http://${extender.address}/scores`)).status).toBe(503);

  // Not `startScheduler`, which turns leader election off.
  const configuration = parse(
    projectFile('deploy/kube-scheduler/config.yaml').replace('127.0.0.1:8888', extender.address),
  );
  configuration.leaderElection.resourceNamespace = 'default';
  configuration.clientConnection = { kubeconfig: cluster.kubeconfigOf('admin') };
  const config = cluster.machine.path('bundled.json');
  writeFileSync(config, JSON.stringify(configuration));
  await startService('bundled', { command: 'kube-scheduler', args: flags({ config, 'secure-port': 0 }) });
  await burst('gpubaton-scheduler', () => cluster.machine.restart(extender.name));

  const { spec } = await cluster.client.request('GET', `${LEASES}/gpubaton-scheduler`);
  expect(spec.holderIdentity.split('_')[0]).toBe(hostname());
  await cluster.machine.stop('bundled', 'SIGTERM');
  await waitFor(async () => (await fetch(`http://${extender.address}/scores`)).status === 503);
});

test('the API server refuses the Binding of a leader that was paused until after a takeover', async () => {
  const { client } = cluster;
  const { name, namespace, uid } = (await objects.create(loner('late', 'nobody'))).metadata;
  const binding = { pod: { name, namespace, uid }, node: 'a', annotations: {} };
  const confirmThenPause = () =>
    fence(client, pino({ level: 'silent' }), new AbortController().signal).then(() => true);
  await expect(sendBinding(binding, { client, confirmLead: confirmThenPause })).rejects.toThrow(
    /^the API server refused the binding: .*Precondition failed: ResourceVersion in precondition/,
  );
  expect(await boundPods()).toEqual([]);
  await sendBinding(binding, { client, confirmLead: () => Promise.resolve(true) });
  expect(await boundPods()).toHaveLength(1);
});

test('a Binding for a version that the pod has outgrown is sent again only by a leader', async () => {
  const { client } = cluster;
  const { name, namespace, uid, resourceVersion } = (await objects.create(loner('changed', 'nobody'))).metadata;
  await fence(client, pino({ level: 'silent' }), new AbortController().signal);
  const binding = { pod: { name, namespace, uid }, node: 'a', annotations: {}, seenVersion: resourceVersion };
  const answers = [true, false];
  await expect(sendBinding(binding, { client, confirmLead: async () => answers.shift() })).rejects.toThrow(DEPOSED);
  expect(await boundPods()).toEqual([]);
  await sendBinding(binding, { client, confirmLead: () => Promise.resolve(true) });
  expect(await boundPods()).toHaveLength(1);
});
