import { once } from 'node:events';
import { afterEach, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { startOnlineExtender } from '../../src/extender/online.js';
import { connect } from '../../src/kube/client.js';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { policySchema } from '../../src/model/policy.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, startCli, waitFor } from '../support/processes.js';
import { gpu, rawPod, schedulerFor } from '../placement/fixtures.js';

const NOT_READY = 'the gpubaton extender is not ready: it has yet to read all pods, nodes and GPUNodes';
const podPath = (name) => `/api/v1/namespaces/default/pods/${name}`;
const isBinding = ({ path }) => path.endsWith('/binding');
const running = [];
afterEach(() => Promise.all(running.splice(0).map((extender) => extender.stop())));

/** Node a, whose GPU has room for one pod of 12Gi under the policy below. */
async function createCluster() {
  const api = await startFakeApiServer();
  const addNode = (name) => {
    api.put(`/api/v1/nodes/${name}`);
    api.put(`${GPU_NODES_PATH}/${name}`, { status: { gpus: [gpu(`GPU-${name}`)] } });
  };
  addNode('a');
  return {
    api,
    addNode,
    create: (name, wants = { memory: '12Gi' }) => api.put(podPath(name), rawPod(name, wants)),
    annotations: (name) => api.get(podPath(name)).metadata.annotations,
  };
}

const untilReady = ({ url }) => waitFor(async () => (await fetch(`${url}/readyz`)).ok);
const untilTenants = (scheduler, names) => waitFor(async () => `${await scheduler.tenants()}` === `${names}`);

async function startExtender({ kubeconfig }, { ready = true } = {}) {
  const extender = await startOnlineExtender({
    client: await connect({ kubeconfig }),
    policy: policySchema.parse({ maxOversubscription: 1 }),
    address: { host: '127.0.0.1', port: 0 },
    log: pino({ level: 'silent' }),
  });
  running.push(extender);
  const scheduler = schedulerFor(extender.port);
  if (ready) await untilReady(scheduler);
  return scheduler;
}

async function schedule(scheduler, pod) {
  const { NodeNames } = await scheduler.filter(pod, ['a']);
  return NodeNames.length > 0 ? scheduler.bind(pod, 'a') : 'refused';
}

test('a burst of binds goes through while the API server sits on an Event', async () => {
  const { api, create } = await createCluster();
  const isEvent = ({ path }) => path.endsWith('/events');
  api.before = (request) => (isEvent(request) ? new Promise(() => {}) : undefined);
  const scheduler = await startExtender(api);
  const bind = (name) => schedule(scheduler, create(name, { memory: '1Gi' }));
  expect(await bind('first')).toBe('');
  const { body } = await waitFor(() => api.requests.find(isEvent));
  expect(body).toMatchObject({ reason: 'GPUAssigned', regarding: { name: 'first', uid: 'uid-first' } });
  expect(await Promise.all([...'abcdefgh'].map(bind))).toEqual(Array(8).fill(''));
});

test('filter makes no API call, and bind makes one that carries the assignment', async () => {
  const { api, create } = await createCluster();
  const scheduler = await startExtender(api);
  expect(await schedule(scheduler, create('p'))).toBe('');
  expect(api.requests.filter(({ path }) => path.startsWith('/api/v1/namespaces/')).map(({ body }) => body)).toEqual([
    {
      apiVersion: 'v1',
      kind: 'Binding',
      metadata: {
        namespace: 'default',
        name: 'p',
        uid: 'uid-p',
        annotations: {
          'gpubaton.io/assigned': 'GPU-a',
          'gpubaton.io/assigned-devices': 'GPU-a',
          'gpubaton.io/assigned-share': '{"version":1,"memory":12884901888,"activity":0.3}',
        },
      },
      target: { apiVersion: 'v1', kind: 'Node', name: 'a' },
    },
  ]);
  await untilTenants(scheduler, ['p bound']);
});

test('a Binding qualifies the UUIDs on a node whose runtime wants that, and leaves `assigned` bare', async () => {
  const { api, create, annotations } = await createCluster();
  const gpus = ['GPU-a', 'GPU-b'].map((uuid, index) => ({ ...gpu(uuid), index, cdiKind: 'runtime.nvidia.com/gpu' }));
  api.put(`${GPU_NODES_PATH}/a`, { status: { gpus } });
  expect(await schedule(await startExtender(api), create('p', { memory: '1Gi', gpus: '2' }))).toBe('');
  expect(annotations('p')).toMatchObject({
    'gpubaton.io/assigned': 'GPU-a,GPU-b',
    'gpubaton.io/assigned-devices': 'runtime.nvidia.com/gpu=GPU-a,runtime.nvidia.com/gpu=GPU-b',
    'gpubaton.io/assigned-prefix': 'runtime.nvidia.com/gpu=',
  });
});

test("scores follow a Node's allocatable", async () => {
  const { api, addNode } = await createCluster();
  const setCores = (node, cpu) => api.patch(`/api/v1/nodes/${node}`, { status: { allocatable: { cpu } } });
  const asking = (name, wants, cpu) =>
    rawPod(name, wants, { spec: { containers: [{ resources: { requests: { cpu } } }] } });
  ['b', 'c'].forEach(addNode);
  setCores('a', '8000m');
  setCores('b', '64');
  const scheduler = await startExtender(api);
  expect(await scheduler.bind(api.put(podPath('typical'), asking('typical', { share: 'true' }, '8')), 'c')).toBe('');

  // On a node of 8 cores, it would leave most of the GPU without any.
  const hungry = asking('hungry', { memory: '4Gi' }, '8');
  const best = async () => (await scheduler.prioritize(hungry, ['a', 'b'])).sort((x, y) => y.Score - x.Score)[0].Host;
  await untilTenants(scheduler, ['typical bound']);
  expect(await best()).toBe('b');
  setCores('a', '64');
  await waitFor(async () => (await best()) === 'a');
});

test('of 40 binds under way together, only those that fit are sent', async () => {
  const { api, create } = await createCluster();
  const scheduler = await startExtender(api);
  const gate = new EventTarget();
  const opened = once(gate, 'open');
  api.before = (request) => isBinding(request) && opened;
  const errors = [];
  const pods = Array.from({ length: 40 }, (_, index) => create(`p${index}`, { memory: '4Gi' }));
  const binds = pods.map(async (pod) => errors.push(await scheduler.bind(pod, 'a')));
  await waitFor(() => errors.length === 37);
  gate.dispatchEvent(new Event('open'));
  await Promise.all(binds);
  expect(new Set(errors.slice(0, 37))).toEqual(
    new Set([
      'a had no suitable shared GPU (4Gi more and a CUDA context would not fit in 16Gi and the policy forbids swapping)',
    ]),
  );
  expect(api.list('/api/v1/pods').filter(({ spec }) => spec.nodeName)).toHaveLength(3);
});

test('until its watches have synced it places only pods that did not opt in', async () => {
  const { api, create, annotations } = await createCluster();
  api.before = ({ path }) => {
    if (path === '/api/v1/pods') throw refusal(503, 'ServiceUnavailable');
  };
  const scheduler = await startExtender(api, { ready: false });
  const statuses = ['healthz', 'readyz', 'scores'].map(
    async (path) => (await fetch(`${scheduler.url}/${path}`)).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 503, 503]);
  const pod = create('p');
  expect((await scheduler.filter(pod, ['a'])).Error).toBe(NOT_READY);
  expect(await scheduler.bind(pod, 'a')).toBe(NOT_READY);
  expect(await schedule(scheduler, create('plain', { assigned: 'GPU-a' }))).toBe('');
  expect(annotations('plain')).toEqual({ 'gpubaton.io/assigned': '' });

  api.before = undefined;
  await untilReady(scheduler);
  expect(await schedule(scheduler, pod)).toBe('');
});

test('a pod that neither filter nor the watch has shown is fetched, and must be the same pod', async () => {
  const { api, create, annotations } = await createCluster();
  const scheduler = await startExtender(api);
  await waitFor(() => api.watchCount === 3);
  api.silenceWatches();
  const pod = create('p');
  const namesake = { metadata: { ...pod.metadata, uid: 'older' } };
  expect(await scheduler.bind(namesake, 'a')).toBe('pod default/p no longer exists');
  expect(await scheduler.bind(rawPod('gone'), 'a')).toBe('pod default/gone no longer exists');
  expect(await scheduler.bind(pod, 'a')).toBe('');
  expect(annotations('p')['gpubaton.io/assigned']).toBe('GPU-a');
});

test('a refused Binding frees its share, and one that timed out keeps it', async () => {
  const { api, create } = await createCluster();
  const scheduler = await startExtender(api);
  const failWith = (error) => (api.before = (request) => isBinding(request) && Promise.reject(error));
  failWith(refusal(403, 'Forbidden', 'no right to bind'));
  expect(await schedule(scheduler, create('p'))).toBe('the API server refused the binding: no right to bind');
  expect(await scheduler.tenants()).toEqual([]);
  failWith(refusal(504, 'Timeout', 'too slow'));
  expect(await schedule(scheduler, create('q'))).toBe('the outcome of the binding is unknown: too slow');
  expect(await schedule(scheduler, create('r'))).toBe('refused');
  api.before = undefined;
  expect(await schedule(scheduler, api.get(podPath('q')))).toBe('');
});

test('a pod that is bound and deleted while the watch is silent leaks nothing', async () => {
  const { api, create } = await createCluster();
  const scheduler = await startExtender(api);
  await waitFor(() => api.watchCount === 3);
  api.silenceWatches();
  expect(await schedule(scheduler, create('p'))).toBe('');
  expect(await scheduler.tenants()).toEqual(['p reserved']);
  api.delete(podPath('p'));
  await untilTenants(scheduler, []);
});

test.each([
  ['is deleted', ({ api }) => api.delete(podPath('first'))],
  ['finishes', ({ api }) => api.patch(podPath('first'), { status: { phase: 'Succeeded' } })],
  [
    'is deleted during a watch outage',
    ({ api }) => {
      api.dropWatches();
      api.delete(podPath('first'));
      api.compact();
    },
  ],
])('a terminating pod keeps its share; when it %s, a waiting pod is woken', async (_name, free) => {
  const cluster = await createCluster();
  const { api, create, annotations } = cluster;
  const scheduler = await startExtender(api);
  await schedule(scheduler, create('first'));
  api.patch(podPath('first'), { metadata: { deletionTimestamp: '2030-01-01T00:00:00Z' } });
  await untilTenants(scheduler, ['first bound']);
  expect(await schedule(scheduler, create('huge', { memory: '20Gi' }))).toBe('refused');
  expect(await schedule(scheduler, create('second'))).toBe('refused');
  free(cluster);
  await waitFor(() => annotations('second')['gpubaton.io/wake-up']);
  expect(await schedule(scheduler, api.get(podPath('second')))).toBe('');
  expect(annotations('huge')).toEqual({ 'gpubaton.io/memory': '20Gi' });
});

test('a new GPUNode wakes a waiting pod, and one whose node is gone offers nothing', async () => {
  const { api, addNode, create, annotations } = await createCluster();
  const scheduler = await startExtender(api);
  expect((await scheduler.filter(create('p'), ['b'])).FailedAndUnresolvableNodes).toEqual({
    b: 'node(s) had no shared GPU',
  });
  api.delete('/api/v1/nodes/a');
  addNode('b');
  await waitFor(() => annotations('p')['gpubaton.io/wake-up']);
  expect((await scheduler.scores()).nodes.map(({ name }) => name)).toEqual(['b']);
});

test('the command rebuilds from bound pods, wakes earlier refusals, and finishes a bind before it stops', async () => {
  const { api, create, annotations } = await createCluster();
  const earlier = await startExtender(api);
  await schedule(earlier, create('first'));
  const { FailedNodes } = await earlier.filter(create('second'), ['a']);
  const conditions = [
    { type: 'PodScheduled', status: 'False', message: `0/1 nodes are available: 1 ${FailedNodes.a}.` },
  ];
  api.patch(podPath('second'), { status: { conditions } });
  await running.pop().stop();

  // Its default policy has room for the second pod.
  const command = startCli(['extender', '--listen', '127.0.0.1:0', '--kubeconfig', api.kubeconfig]);
  const scheduler = schedulerFor(await waitFor(() => /"port":(\d+),"msg":"listening"/.exec(command.stderr)[1]));
  await waitFor(() => annotations('second')['gpubaton.io/wake-up']);
  expect(await scheduler.tenants()).toEqual(['first bound']);

  api.before = async (request) => {
    if (!isBinding(request)) return;
    command.child.kill('SIGTERM');
    await waitFor(() => command.stderr.includes('"msg":"stopping"'));
  };
  expect(await schedule(scheduler, api.get(podPath('second')))).toBe('');
  expect((await command.done).code).toBe(0);

  const { stdout } = await runCli(['scores', '--kubeconfig', api.kubeconfig, '-o', 'json']);
  expect(JSON.parse(stdout).nodes[0].gpus[0].tenants.map(({ name }) => name)).toEqual(['first', 'second']);
});

test('scores says so when the cluster has no GPUNode resource', async () => {
  const { api } = await createCluster();
  api.before = ({ path }) => path === GPU_NODES_PATH && Promise.reject(refusal(404, 'NotFound'));
  expect(await runCli(['scores', '--kubeconfig', api.kubeconfig])).toMatchObject({
    code: 1,
    stderr: 'gpubaton: the cluster has no GPUNode resource; install gpubaton there, or use --cluster-file\n',
  });
});
