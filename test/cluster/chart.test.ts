// The chart's RBAC and admission policies, on a real API server. No pod runs, so the webhook is down throughout.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { cdiKey } from '../../src/model/cdi.js';
import { GPU_NODE_API_VERSION } from '../../src/model/inventory.js';
import { GPU_RESOURCE, WRITTEN_ANNOTATIONS as WRITTEN } from '../../src/model/names.js';
import { waitFor } from '../support/processes.js';
import { render } from './chart/helm.js';
import { startControlPlane } from './harness/control-plane.js';

const PODS = '/api/v1/namespaces/default/pods';
const CDI = cdiKey('main');
const GUARDED = [WRITTEN.assigned, WRITTEN.assignedShare, CDI];
const ASSIGNMENT = Object.fromEntries(GUARDED.map((key) => [key, 'GPU-1']));
const account = (component) => `system:serviceaccount:gpubaton:gpubaton-${component}`;
const EXTENDER = account('scheduler');

let cluster;
let count = 0;

function pod({ annotations = {}, labels = {}, shares = true } = {}) {
  const resources = { limits: shares ? { [GPU_RESOURCE]: 1 } : {} };
  const metadata = { name: `pod-${count++}`, annotations, labels };
  return { apiVersion: 'v1', kind: 'Pod', metadata, spec: { containers: [{ name: 'main', image: 'app', resources }] } };
}

const create = async (body) => (await cluster.client.request('POST', PODS, { body })).metadata.name;
const annotate = (path, annotations) =>
  cluster.client.request('PATCH', `${PODS}/${path}`, { body: { metadata: { annotations } } });
const send = (args, body) => cluster.machine.output('kubectl', [...args, '-f', '-'], { input: JSON.stringify(body) });

function bind(user, name, annotations, path = `${PODS}/${name}/binding`) {
  const body = { apiVersion: 'v1', kind: 'Binding', metadata: { name, annotations }, target: { name: 'node-a' } };
  return send(['create', `--as=${user}`, `--raw=${path}`], body);
}

async function boundPod() {
  const name = await create(pod());
  await bind(EXTENDER, name, ASSIGNMENT);
  return name;
}

const gpuNode = (name, driverVersion = '1') => ({
  apiVersion: GPU_NODE_API_VERSION,
  kind: 'GPUNode',
  metadata: { name },
  status: { driverVersion, gpus: [] },
});

const refused = (attempt, why) => attempt.then(() => false).catch((error) => error.message.includes(why));

beforeAll(async () => {
  cluster = await startControlPlane();
  await cluster.kubectl('create', 'namespace', 'gpubaton');
  const objects = await render({ gpuBy: 'cdi', admissionPolicies: { cdiBinders: ['other-gpu-scheduler'] } });
  // Without its Service, the API server has no address to try for the webhook.
  await cluster.apply(...objects.filter(({ kind }) => kind !== 'Service'));
  const users = ['--user=other-scheduler', '--user=other-gpu-scheduler'];
  await cluster.kubectl('create', 'clusterrolebinding', 'others', '--clusterrole=system:kube-scheduler', ...users);

  // Policies and webhooks take effect a moment after they are written.
  await waitFor(() => refused(create(pod({ annotations: ASSIGNMENT })), 'gpubaton-assignment'));
  await waitFor(() => refused(bind('other-scheduler', 'absent', ASSIGNMENT), 'gpubaton-binding'));
  await waitFor(() => refused(send(['create', '--dry-run=server', `--as=${account('daemon')}`], gpuNode('x')), 'own'));
  await waitFor(() => refused(create(pod({ annotations: { 'gpubaton.io/share': 'true' } })), 'opted-in.gpubaton.io'));
}, 300_000);

describe('while the webhook is down', () => {
  const annotations = { 'gpubaton.io/memory': '1Gi' };

  test('a pod that opts in is refused', async () => {
    await expect(create(pod({ annotations, shares: false }))).rejects.toThrow('webhook "opted-in.gpubaton.io"');
  });

  test.each([
    ['is plain', {}],
    ['opts out', { annotations: { ...annotations, 'gpubaton.io/share': 'false' } }],
    ['has a CDI annotation of its own', { annotations: { [CDI]: 'management.nvidia.com/gpu=all' } }],
    ["is gpubaton's own", { annotations, labels: { 'app.kubernetes.io/name': 'gpubaton' } }],
  ])('a pod that %s is created, changed and bound', async (_, shape) => {
    const name = await create(pod({ ...shape, shares: false }));
    await annotate(name, { [CDI]: 'another' });
    await annotate(`${name}/status`, { [CDI]: null });
    await bind('other-scheduler', name, undefined);
    expect((await cluster.client.request('GET', `${PODS}/${name}`)).spec.nodeName).toBe('node-a');
  });

  test('a labelled namespace refuses only the pods that ask for a GPU', async () => {
    await cluster.kubectl('create', 'namespace', 'adopting');
    await cluster.kubectl('label', 'namespace', 'adopting', 'gpubaton.io/adopt=true');
    await cluster.kubectl('create', 'serviceaccount', 'default', '--namespace=adopting');
    const attempt = (limits, annotations = {}, namespace = 'adopting') => {
      const body = pod({ annotations });
      body.spec.containers[0].resources = { limits };
      return cluster.client.request('POST', `/api/v1/namespaces/${namespace}/pods?dryRun=All`, { body });
    };
    const gpu = { 'nvidia.com/gpu': 1 };
    await waitFor(() => refused(attempt(gpu), 'webhook "adopted.gpubaton.io"'));
    for (const asks of [
      [{ 'nvidia.com/gpumem': 3000 }],
      [{ 'volcano.sh/vgpu-number': 1 }],
      [{}, { 'gpu-fraction': '0.5' }],
      [gpu, annotations],
    ]) {
      await expect(attempt(...asks)).rejects.toThrow('webhook "adopted.gpubaton.io"');
    }
    for (const goesAhead of [
      [undefined],
      [{ cpu: 1 }, { 'gpu-memory': '0', 'nvidia.com/use-gputype': 'L4' }],
      [{ 'nvidia.com/gpu': '0.0', 'nvidia.com/gpumem': 3000 }],
      [gpu, { 'gpubaton.io/share': 'false' }],
      [gpu, {}, 'default'],
    ]) {
      await expect(waitFor(() => attempt(...goesAhead))).resolves.toMatchObject({ kind: 'Pod' });
    }
  });

  test("the chart's own pods are admitted, all but the daemon's under the restricted level", async () => {
    const level = 'pod-security.kubernetes.io/warn=restricted';
    await cluster.kubectl('label', 'namespace', 'gpubaton', level);
    const workloads = (await render()).filter(({ spec }) => spec?.template);
    const outcomes = {};
    for (const { metadata, spec } of workloads) {
      const input = JSON.stringify({ apiVersion: 'v1', kind: 'Pod', spec: spec.template.spec, metadata });
      const { code, stderr } = await cluster.machine.run('kubectl', ['create', '-f', '-'], { input });
      outcomes[metadata.name] = [code, stderr.includes('would violate PodSecurity')];
    }
    expect(outcomes).toEqual({
      'gpubaton-webhook': [0, false],
      'gpubaton-scheduler': [0, false],
      'gpubaton-daemon': [0, true],
    });
  });
});

describe.each(GUARDED)('%s', (key) => {
  const refusal = `the annotation ${key} is written only when gpubaton binds the pod; `;

  test('is refused at creation', async () => {
    await expect(create(pod({ annotations: { [key]: 'GPU-1' } }))).rejects.toThrow(`${refusal}leave it out`);
  });

  test.each(['', '/status'])('cannot be added, changed or removed through pods%s', async (subresource) => {
    const [unbound, bound] = [await create(pod()), await boundPod()];
    const message = `${refusal}leave it as it is, or replace the pod`;
    await expect(annotate(unbound + subresource, { [key]: 'GPU-1' })).rejects.toThrow(message);
    await expect(annotate(bound + subresource, { [key]: 'GPU-2' })).rejects.toThrow(message);
    await expect(annotate(bound + subresource, { [key]: null })).rejects.toThrow(message);
  });

  test("is refused in anyone else's Binding, by either route", async () => {
    const name = await create(pod());
    for (const path of [undefined, '/api/v1/namespaces/default/bindings']) {
      await expect(bind('other-scheduler', name, { [key]: 'GPU-1' }, path)).rejects.toThrow("only gpubaton's extender");
    }
  });
});

test('a pod that does not share cannot claim an assignment', async () => {
  const name = await create(pod({ shares: false }));
  await expect(annotate(name, { [WRITTEN.assigned]: 'GPU-1' })).rejects.toThrow('gpubaton-assignment');
});

test('an assignment does not go with all the other annotations', async () => {
  await expect(annotate(await boundPod(), null)).rejects.toThrow('gpubaton-assignment');
});

test('a scheduler that is named may bind with CDI annotations, but not with ours', async () => {
  const name = await create(pod({ shares: false }));
  await expect(bind('other-gpu-scheduler', name, ASSIGNMENT)).rejects.toThrow("only gpubaton's extender");
  await bind('other-gpu-scheduler', name, { [CDI]: 'GPU-1' });
});

test('the extender wakes and binds a pod, which can then be updated, evicted and deleted as ever', async () => {
  const name = await create(pod());
  const wake = JSON.stringify({ metadata: { annotations: { [WRITTEN.wakeUp]: 'now' } } });
  await cluster.kubectl('patch', 'pod', name, `--as=${EXTENDER}`, '--type=merge', `--patch=${wake}`);
  await bind(EXTENDER, name, ASSIGNMENT);
  await annotate(name, { note: 'mine' });
  const running = await cluster.client.request('PATCH', `${PODS}/${name}/status`, {
    body: { status: { phase: 'Running' } },
  });
  expect(running.metadata.annotations).toEqual({ ...ASSIGNMENT, [WRITTEN.wakeUp]: 'now', note: 'mine' });
  const body = { apiVersion: 'policy/v1', kind: 'Eviction', metadata: { name } };
  await cluster.client.request('POST', `${PODS}/${name}/eviction`, { body });
  await cluster.kubectl('delete', 'pod', name, '--force');
});

test('a daemon writes the GPUNode of the node that its token names, and no other', async () => {
  const { spec, ...daemon } = pod({ shares: false });
  await cluster.apply({ apiVersion: 'v1', kind: 'Node', metadata: { name: 'node-a' } }, gpuNode('node-b'));
  const onNode = { ...spec, nodeName: 'node-a', serviceAccountName: 'gpubaton-daemon' };
  await send(['create', '--namespace=gpubaton'], { ...daemon, spec: onNode });
  const token = async (...args) =>
    `--token=${(await cluster.kubectl('create', 'token', 'gpubaton-daemon', '--namespace=gpubaton', ...args)).trim()}`;
  const own = await token('--bound-object-kind=Pod', `--bound-object-name=${daemon.metadata.name}`);

  await send(['create', own], gpuNode('node-a'));
  await send(['replace', own], gpuNode('node-a', '2'));
  const refusal = 'a gpubaton daemon may write only the GPUNode of its own node, and this token names';
  await expect(send(['create', own], gpuNode('node-c'))).rejects.toThrow(`${refusal} node-a`);
  await expect(send(['replace', own], gpuNode('node-b', '2'))).rejects.toThrow(`${refusal} node-a`);
  await expect(send(['replace', await token()], gpuNode('node-a', '3'))).rejects.toThrow(`${refusal} no node`);
  await expect(cluster.kubectl('delete', 'gpunode', 'node-b', own)).rejects.toThrow('cannot delete');
});

test.each([
  ['webhook', 'update secrets/gpubaton-webhook-tls', 'yes'],
  ['webhook', 'update mutatingwebhookconfigurations/gpubaton', 'yes'],
  ['webhook', 'get secrets/another', 'no'],
  ['webhook', 'list secrets', 'no'],
  ['webhook', 'create secrets', 'no'],
  ['webhook', 'update mutatingwebhookconfigurations/another', 'no'],
  ['webhook', 'get pods', 'no'],
  ['scheduler', 'update leases/gpubaton-scheduler', 'yes'],
  ['scheduler', 'update leases/another', 'no'],
  ['scheduler', 'get secrets/gpubaton-webhook-tls', 'no'],
  ['scheduler', 'update gpunodes', 'no'],
  ['scheduler', 'create pods --subresource=eviction', 'yes'],
  ['scheduler', 'list poddisruptionbudgets', 'yes'],
  ['daemon', 'watch pods', 'yes'],
  ['daemon', 'patch pods', 'no'],
  ['daemon', 'patch nodes', 'no'],
  ['daemon', 'get secrets/gpubaton-webhook-tls', 'no'],
])('may the %s %s? %s', async (component, action, answer) => {
  const args = ['auth', 'can-i', ...action.split(' '), '--namespace=gpubaton', `--as=${account(component)}`];
  expect((await cluster.machine.run('kubectl', args)).stdout.trim()).toBe(answer);
});
