// The swap reservation on a real kube-apiserver, through the real kubectl.
import { beforeAll, expect, test } from '@jest/globals';
import { CLI, runCli, waitFor } from '../support/processes.js';
import { startControlPlane } from './harness/control-plane.js';
import { freePort } from './harness/ports.js';
import { Objects, PATIENCE, podOf } from './scheduling/objects.js';

let cluster, objects;

const main = (request, limit) => ({
  name: 'main',
  resources: { requests: { memory: request }, limits: { memory: limit } },
});
const sized = (name, request) =>
  podOf(name, request, { containers: [{ ...main('1Gi', '3Gi'), image: 'example.com/app:1' }] });
const limitOf = async (name) => (await objects.get(name)).spec.containers[0].resources.limits.memory;
const resize = (name, ...amounts) =>
  cluster.kubectl(
    'patch',
    'pod',
    name,
    '--subresource=resize',
    '-p',
    JSON.stringify({ spec: { containers: [main(...amounts)] } }),
  );

beforeAll(async () => {
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  const address = `127.0.0.1:${await freePort()}`;
  const command = ['webhook', '--cert-dir', cluster.machine.path('webhook')];
  const [registration, KUBECONFIG] = await Promise.all([
    runCli([...command, '--print-registration', `https://${address}`]),
    cluster.addServiceAccount('webhook', [
      { apiGroups: [''], resources: ['limitranges', 'resourcequotas'], verbs: ['list'] },
    ]),
  ]);
  const args = [CLI, ...command, '--listen', address, '--explain-limits', '--memory-resource'];
  await cluster.machine.start('webhook', { command: process.execPath, args, env: { KUBECONFIG } });
  await cluster.apply(registration.stdout);
  const probe = () => objects.create(podOf('probe', { memory: '1Gi' }), '?dryRun=All');
  await waitFor(async () => (await probe()).spec.schedulerName === 'gpubaton-scheduler', PATIENCE);
});

test('a resize keeps the swap, or is refused with the amount to write', async () => {
  await objects.create(sized('grown', { memory: '6Gi' }));
  await expect(resize('grown', '2Gi', '4Gi')).rejects.toThrow(/write 8Gi,[^]*write 10Gi,/);
  await resize('grown', '8Gi', '10Gi');
  expect(await limitOf('grown')).toBe('10Gi');
});

test("kubectl debug's copy keeps the share, and has its swap and its GPU memory once", async () => {
  const original = await objects.create(sized('patient', { memory: '2Gi', gpus: '2' }));
  await cluster.kubectl('debug', 'patient', '--profile=general', '--copy-to=twin', '--image=example.com/shell:1');
  const { metadata, spec } = await objects.get('twin');
  expect(metadata.annotations).toMatchObject({ 'gpubaton.io/memory': '2Gi', 'gpubaton.io/gpus': '2' });
  expect(spec.containers.map(({ resources }) => resources.limits)).toEqual([
    original.spec.containers[0].resources.limits,
    { 'gpubaton.io/gpu': '1' },
  ]);
});

test("a LimitRange's refusal names the swap, in its text or in a warning beside it", async () => {
  const metadata = { name: 'ceiling' };
  const limits = [{ type: 'Container', max: { memory: '6Gi' } }];
  await cluster.apply({ apiVersion: 'v1', kind: 'LimitRange', metadata, spec: { limits } });
  const refusal = (words) =>
    waitFor(async () => {
      await cluster.kubectl('delete', 'pod', 'small', '--ignore-not-found');
      await expect(cluster.apply(podOf('small', { memory: '2Gi' }))).rejects.toThrow(words);
      return true;
    }, PATIENCE);
  await refusal(/swap raises its limit from 6Gi to 8Gi; write a memory limit of at most 4Gi/);
  await cluster.kubectl('delete', 'clusterrolebinding', 'webhook');
  await refusal(/Warning: .* 2Gi of swap raises its memory limit to 8Gi[^]*maximum memory usage per Container/);
  await cluster.kubectl('delete', 'limitrange', 'ceiling');
});

test('while the webhook is down, only pods that opted in cannot be resized', async () => {
  await objects.create(sized('plain', {}));
  await objects.create(sized('sharing', { memory: '1Gi' }));
  await cluster.machine.stop('webhook');
  await resize('plain', '2Gi', '4Gi');
  expect(await limitOf('plain')).toBe('4Gi');
  await expect(resize('sharing', '3Gi', '5Gi')).rejects.toThrow('failed calling webhook "resized.gpubaton.io"');
});
