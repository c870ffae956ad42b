// ResourceQuotas on GPU memory, with the real controller manager and the webhook's --memory-resource.
import { beforeAll, expect, test } from '@jest/globals';
import { parse, parseAllDocuments } from 'yaml';
import { runCli, waitFor } from '../support/processes.js';
import { find, render } from './chart/helm.js';
import { projectFile } from './scheduling/components.js';
import { gpusOf, PATIENCE, podOf } from './scheduling/objects.js';
import { startQuotaCluster } from './scheduling/quotas.js';

const MEMORY = 'gpubaton.io/memory';
const KEY = `requests.${MEMORY}`;
const [QUOTA, EXAMPLE] = parseAllDocuments(projectFile('examples/quota/team.yaml')).map((each) => each.toJS());

let cluster, objects, extender, chart;

const container = (name, limits) => ({ name, image: 'example.com/app:1', resources: { limits } });
const named = (pod, name) => ({ ...pod, metadata: { ...pod.metadata, name } });

/** A new namespace with the example's quota, or with these limits. */
async function team(name, { hard = QUOTA.spec.hard, labels } = {}) {
  const path = `/api/v1/namespaces/${name}`;
  const request = (method, rest, body) => cluster.client.request(method, `${path}/${rest}`, { body });
  await cluster.client.request('POST', '/api/v1/namespaces', { body: { metadata: { name, labels } } });
  await request('POST', 'resourcequotas', { ...QUOTA, spec: { hard } });
  const quota = () => request('GET', 'resourcequotas/gpu-memory');
  await waitFor(async () => (await quota()).status.hard && request('GET', 'serviceaccounts/default'), PATIENCE);
  return { request, create: (pod) => request('POST', 'pods', pod), used: async () => (await quota()).status.used[KEY] };
}

beforeAll(async () => {
  [{ cluster, objects, extender }, chart] = await Promise.all([
    startQuotaCluster('--memory-resource', '--whole-gpu-memory=24Gi'),
    render({ webhook: { memoryResource: true, wholeGpuMemory: '24Gi' } }),
  ]);
  await cluster.apply(...chart.filter(({ metadata }) => metadata.name === 'gpubaton-memory'));
});

test('the chart passes the flags that these tests use, and its scheduler ignores the resource either way', async () => {
  const argsIn = (rendered) => find(rendered, 'Deployment', 'gpubaton-webhook').spec.template.spec.containers[0].args;
  const plain = await render();
  expect(argsIn(chart)).toEqual(expect.arrayContaining(['--memory-resource', '--whole-gpu-memory=24Gi']));
  expect(argsIn(plain)).not.toContain('--memory-resource');
  const { extenders } = parse(plain.find(({ data }) => data?.['kube-scheduler.yaml']).data['kube-scheduler.yaml']);
  expect(extenders[0].managedResources).toContainEqual({ name: MEMORY, ignoredByScheduler: true });
});

test.each([
  ['annotation', podOf('', { memory: '12Gi' })],
  ['resource', EXAMPLE],
  [
    'adoption',
    podOf('', {}, { containers: [container('main', { 'nvidia.com/gpu': 1, 'nvidia.com/gpumem': 12_288 })] }),
  ],
])('a quota of 20Gi admits one 12Gi pod and refuses the second until the first ends, by %s', async (way, pod) => {
  const { create, request, used } = await team(way, { labels: { 'gpubaton.io/adopt': String(way === 'adoption') } });
  await create(named(pod, 'first'));
  await expect(create(named(pod, 'second'))).rejects.toThrow(`exceeded quota: gpu-memory, requested: ${KEY}=12Gi`);

  const bound = await waitFor(async () => {
    const first = await request('GET', 'pods/first');
    return first.spec.nodeName && first;
  }, PATIENCE);
  expect(gpusOf(bound)).toHaveLength(1);
  expect(JSON.parse(bound.metadata.annotations['gpubaton.io/assigned-share']).memory).toBe(12 * 2 ** 30);

  await request('DELETE', 'pods/first?gracePeriodSeconds=0');
  await waitFor(async () => (await used()) === '0', PATIENCE);
  await create(named(pod, 'second'));
  await request('DELETE', 'pods/second?gracePeriodSeconds=0');
});

test('a quota counts memory over all GPUs, and not containers', async () => {
  const { create, used } = await team('sizes');
  await create(podOf('pair', { memory: '2Gi' }, { containers: [container('app'), container('logs')] }));
  await waitFor(async () => (await used()) === '2Gi', PATIENCE);
  await expect(create(podOf('wide', { memory: '40Gi', gpus: '4' }))).rejects.toThrow(`requested: ${KEY}=160Gi`);
  await expect(create(podOf('whole', { share: 'true' }))).rejects.toThrow(`requested: ${KEY}=24Gi`);
  await expect(create(podOf('most', { memory: '50%', gpus: '2' }))).rejects.toThrow(`requested: ${KEY}=24Gi`);
});

test('a waiting pod cannot grow after it was counted, and no label gets a pod past the count', async () => {
  const skipping = podOf('skipping', { memory: '9Gi' }, { containers: [container('app', { 'gpubaton.io/gpu': 1 })] });
  skipping.metadata.labels = { 'app.kubernetes.io/name': 'gpubaton' };
  const refusal = () => objects.create(skipping, '?dryRun=All').then(() => '', String);
  await waitFor(async () => (await refusal()).includes('no quota would count'), PATIENCE);

  await objects.create(podOf('gated', { memory: '1Gi' }, { schedulingGates: [{ name: 'example.com/wait' }] }));
  const annotate = (text) => cluster.kubectl('annotate', '--overwrite', 'pod/gated', text);
  for (const change of [`${MEMORY}=9Gi`, `${MEMORY}-`, 'gpubaton.io/gpus=2']) {
    await expect(annotate(change)).rejects.toThrow('decided what the pod counts for');
  }
  await annotate('gpubaton.io/activity=batch');
});

test('doctor and scores name a scheduler that does not ignore the resource, and doctor a key that counts nothing', async () => {
  const earlier = parse(projectFile('deploy/kube-scheduler/config.yaml'));
  earlier.profiles[0].schedulerName = 'earlier';
  earlier.extenders[0] = { ...earlier.extenders[0], urlPrefix: extender };
  earlier.extenders[0].managedResources = [{ name: 'gpubaton.io/gpu', ignoredByScheduler: false }];
  await cluster.startScheduler(earlier, 'earlier');
  await objects.create(podOf('stuck', { memory: '1Gi' }, { schedulerName: 'earlier' }));
  await objects.refused('stuck', `Insufficient ${MEMORY}`);

  const { create } = await team('misspelt', { hard: { [MEMORY]: '1Gi', [`limits.${MEMORY}`]: '1Gi' } });
  await create(podOf('beyond', { memory: '2Gi' }));

  await cluster.kubectl('create', 'namespace', 'gpubaton');
  await cluster.apply(find(chart, 'Deployment', 'gpubaton-webhook'));
  const kubeconfig = `--kubeconfig=${cluster.kubeconfigOf('test')}`;
  const [doctor, scores] = await Promise.all([
    runCli(['doctor', kubeconfig, '--output=json']),
    runCli(['scores', 'stuck', kubeconfig]),
  ]);
  const findings = JSON.parse(doctor.stdout).findings.filter(({ check }) => /^(memory-resource|quotas)$/.test(check));
  expect(findings).toMatchObject([
    { status: 'fail', message: expect.stringMatching(/of earlier does not ignore .*: default\/stuck$/) },
    { status: 'warn', message: expect.stringMatching(/^not enforced.*: misspelt\/gpu-memory$/) },
  ]);
  expect(scores.stdout).toMatch(/No node offers that resource.*ignoredByScheduler: true.*\n.*fits on a\./);
});
