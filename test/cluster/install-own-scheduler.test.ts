// The cluster's own kube-scheduler calls the chart's extenders, set up as docs/schedulers.md says.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { T4 } from './install/gpu-node.js';
import { nameOf } from './install/images.js';
import { INSTALL_TIMEOUT_MS, installGpubaton, NAMESPACE } from './install/installation.js';
import { assignedTo, COMPLETED, PATIENCE, podOf, workload } from './install/pods.js';
import { PRODUCT_IMAGE } from './install/product-image.js';

const SCHEDULER_SECRET = 'gpubaton-scheduler-tls';
const CREDENTIALS = ['ca.crt', 'tls.crt', 'tls.key'];

let gpubaton, pods, address, credentials;

const sharing = (name) => podOf(name, { memory: '2Gi' }, workload('--memory 1Gi --steps 2'));

async function reconfigureScheduler({ cluster }) {
  const folder = cluster.machine.path('scheduler-tls');
  mkdirSync(folder);
  for (const name of CREDENTIALS) writeFileSync(join(folder, name), credentials[name]);
  const configuration = readFileSync(join(PACKAGE_ROOT, 'deploy/kube-scheduler/own-scheduler.yaml'), 'utf8')
    .replace('EXTENDER_ADDRESS', address)
    .replaceAll('/etc/kubernetes/gpubaton', folder);
  await cluster.machine.stop('kube-scheduler');
  await cluster.startScheduler(parse(configuration));
}

beforeAll(async () => {
  gpubaton = await installGpubaton({ gpus: [T4], values: { scheduler: { mode: 'own' } } });
  ({ pods } = gpubaton);
  const { spec } = await gpubaton.get(`/api/v1/namespaces/${NAMESPACE}/services/gpubaton-extender`);
  address = `${spec.clusterIP}:${spec.ports[0].port}`;
  credentials = await gpubaton.secret(SCHEDULER_SECRET);
  await reconfigureScheduler(gpubaton);
}, INSTALL_TIMEOUT_MS);

test("the cluster's own scheduler places a pod through the extender", async () => {
  expect(await gpubaton.component('scheduler')).toEqual([]);
  expect(await pods.run(sharing('placed'))).toMatchObject(COMPLETED);
  const pod = await pods.get('placed');
  expect(pod.spec.schedulerName).toBe('default-scheduler');
  expect(assignedTo(pod)).toBe(gpubaton.gpus.uuids[0]);
});

test('a pod can bind with the client certificate, and not without', async () => {
  const waiting = sharing('waiting');
  waiting.spec.nodeSelector = { 'gpubaton.test/open': 'true' };
  const { metadata } = await pods.create(waiting);
  await pods.refusal('waiting');
  const binding = { PodName: metadata.name, PodNamespace: metadata.namespace, PodUID: metadata.uid, Node: NODE_NAME };

  async function bindFromPod(name, identity) {
    const options = {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      servername: `gpubaton-extender.${NAMESPACE}.svc`,
      ca: credentials['ca.crt'],
      ...identity,
    };
    const program = `https.request('https://${address}/bind', ${JSON.stringify(options)})
      .on('response', (response) => { console.log('status', response.statusCode); response.pipe(process.stdout); })
      .on('error', (error) => console.log(error.code))
      .end(JSON.stringify(${JSON.stringify(binding)}));`;
    const container = { image: nameOf(PRODUCT_IMAGE), command: ['node', '--eval', program] };
    return (await pods.run(podOf(name, {}, '', { container }))).logs;
  }

  expect(await bindFromPod('anonymous', {})).toMatch(/CERTIFICATE_REQUIRED|ECONNRESET|status 40[13]/);
  expect((await pods.get('waiting')).spec.nodeName).toBeUndefined();
  const identity = { cert: credentials['tls.crt'], key: credentials['tls.key'] };
  expect(await bindFromPod('certified', identity)).toContain('status 200');
  expect((await pods.get('waiting')).spec.nodeName).toBe(NODE_NAME);
});

test('one extender leads, and pods are placed after it is killed', async () => {
  const lease = `/apis/coordination.k8s.io/v1/namespaces/${NAMESPACE}/leases/gpubaton-extender`;
  const holder = async () => (await gpubaton.get(lease)).spec.holderIdentity;
  const before = await holder();
  const replicas = await gpubaton.component('extender');
  expect(replicas).toHaveLength(2);
  await gpubaton.kill(replicas.find(({ status }) => before.startsWith(`${status.podIP}:`)));
  expect(await pods.run(sharing('after'))).toMatchObject(COMPLETED);
  await waitFor(async () => (await holder()) !== before, PATIENCE);
});
