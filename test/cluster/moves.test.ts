// Preemption and rebalancing on a real kube-apiserver and kube-scheduler. The test plays kubelet and controllers.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, expect, test } from '@jest/globals';
import { runCli, waitFor } from '../support/processes.js';
import { startControlPlane } from './harness/control-plane.js';
import { installGpuNodes, startExtender } from './scheduling/components.js';
import { GPU_NODES, Objects, PATIENCE, podOf, PODS, T4 } from './scheduling/objects.js';

const BUDGETS = '/apis/policy/v1/namespaces/default/poddisruptionbudgets';
const ALONE = { 'max-thrash-risk': '0%' };
const BATCH = { memory: '12Gi', activity: 'batch' };

let cluster, objects, extender, kubeconfig;

const request = (method, path, body) => cluster.client.request(method, path, { body });
const nodesSeen = async () => (await (await fetch(`${extender}/scores`)).json()).nodes;
const tenantsSeen = async () => (await nodesSeen()).flatMap(({ gpus }) => gpus.flatMap(({ tenants }) => tenants));
const terminating = async () =>
  (await objects.pods()).flatMap(({ metadata }) => (metadata.deletionTimestamp ? metadata.name : []));

/** As the webhook would leave it. Its `app` label is the first word of its name. */
function sharer(name, wants, spec = {}, metadata = {}) {
  const containers = [{ name: 'main', image: 'example.com/app:1', resources: { limits: { 'gpubaton.io/gpu': '1' } } }];
  const pod = podOf(name, wants, { schedulerName: 'gpubaton-scheduler', containers, ...spec });
  return { ...pod, metadata: { ...pod.metadata, labels: { app: name.split('-')[0] }, ...metadata } };
}

/** Budgets protect only pods that run. */
async function run(pod) {
  const status = { phase: 'Running', conditions: [{ type: 'Ready', status: 'True' }] };
  await objects.place(pod);
  return request('PATCH', `${PODS}/${pod.metadata.name}/status`, { status });
}

async function addNode(name) {
  await objects.addNode(name, [T4]);
  await waitFor(async () => (await nodesSeen()).some((node) => node.name === name), PATIENCE);
}

async function setBudget(app, disruptionsAllowed) {
  const spec = { maxUnavailable: disruptionsAllowed, selector: { matchLabels: { app } } };
  await request('POST', BUDGETS, { metadata: { name: app }, spec });
  await request('PATCH', `${BUDGETS}/${app}/status`, { status: { observedGeneration: 1, disruptionsAllowed } });
}

beforeAll(async () => {
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  await installGpuNodes(cluster);
  extender = await startExtender(cluster);
  for (const [name, preemptionPolicy] of [
    ['high', 'PreemptLowerPriority'],
    ['polite', 'Never'],
  ]) {
    await request('POST', '/apis/scheduling.k8s.io/v1/priorityclasses', {
      metadata: { name },
      value: 100,
      preemptionPolicy,
    });
  }
  kubeconfig = await cluster.addServiceAccount('operator', [
    { apiGroups: ['', 'gpubaton.io'], resources: ['pods', 'nodes', 'gpunodes'], verbs: ['list', 'watch'] },
    { apiGroups: ['policy'], resources: ['poddisruptionbudgets'], verbs: ['list'] },
    { apiGroups: [''], resources: ['pods/eviction'], verbs: ['create'] },
  ]);
});

afterEach(async () => {
  if (!kubeconfig) return;
  await objects.clear();
  await request('DELETE', BUDGETS);
  await waitFor(async () => (await nodesSeen()).length === 0, PATIENCE);
});

test('a pod of higher priority evicts those that may go, and gets their room', async () => {
  const residents = { a: ['guarded'], b: ['pair-0', 'pair-1'], c: ['stale'], d: ['free-0', 'free-1'] };
  for (const [node, names] of Object.entries(residents)) {
    await addNode(node);
    for (const name of names) await run(sharer(name, { memory: `${14 / names.length}Gi`, ...ALONE }));
  }
  await setBudget('guarded', 0);
  await setBudget('pair', 1);
  // Only a dry run shows that this budget, whose status is out of date, refuses.
  await setBudget('stale', 1);
  await request('PATCH', `${BUDGETS}/stale`, { spec: { maxUnavailable: 0 } });

  await objects.create(sharer('polite', BATCH, { priorityClassName: 'polite' }));
  await objects.refused('polite');
  await objects.create(sharer('urgent', { ...BATCH, ...ALONE }, { priorityClassName: 'high' }));
  await waitFor(async () => (await terminating()).length >= 2, PATIENCE);
  expect(await terminating()).toEqual(['free-0', 'free-1']);
  expect((await tenantsSeen()).filter(({ state }) => state === 'nominated')).toMatchObject([{ name: 'urgent' }]);

  // The polite pod is ahead in kube-scheduler's queue, and would take the room if it were not kept.
  for (const name of residents.d) await objects.remove(name);
  expect((await objects.bound('urgent')).spec.nodeName).toBe('d');
  await objects.refused('polite');
  expect(await terminating()).toEqual([]);
});

test('a gang evicts nobody until all of it fits, and no pod then makes its ranks take turns', async () => {
  for (const node of ['a', 'b']) {
    await addNode(node);
    await run(sharer(`low-${node}`, BATCH));
  }
  const ranks = ['rank-0', 'rank-1', 'rank-2'];
  for (const name of ranks) {
    const rank = sharer(name, { ...BATCH, group: 'bert' }, { priorityClassName: 'high' });
    rank.metadata.labels['kueue.x-k8s.io/pod-group-name'] = 'bert';
    rank.metadata.annotations['kueue.x-k8s.io/pod-group-total-count'] = '3';
    await objects.create(rank);
  }
  for (const name of ranks) await objects.refused(name, 'must not take turns');
  // Several rounds of preemption pass in this time.
  await sleep(3000);
  expect(await terminating()).toEqual([]);

  await addNode('c');
  await waitFor(async () => (await terminating()).length === 2, PATIENCE);
  for (const name of await terminating()) await objects.remove(name);
  const placed = await Promise.all(ranks.map((name) => objects.bound(name)));
  expect(placed.map(({ spec }) => spec.nodeName).sort()).toEqual(['a', 'b', 'c']);
  await objects.create(sharer('late', { memory: '8Gi', activity: '1%' }));
  await objects.refused('late', 'another pod has gpubaton.io/group');
});

test('rebalance plans a move, keeps to the budget, and carries the move out', async () => {
  const ownerReferences = [{ apiVersion: 'apps/v1', kind: 'ReplicaSet', name: 'web', uid: 'web', controller: true }];
  const replica = (name) => sharer(name, BATCH, {}, { ownerReferences });
  const rebalance = (...flags) => runCli(['rebalance', '--kubeconfig', kubeconfig, ...flags]);
  await addNode('a');
  await run(sharer('bare', BATCH));
  await run(replica('web-0'));
  await addNode('b');

  await setBudget('web', 0);
  expect((await rebalance('--apply')).stdout).toMatch(/web-0 .* stays: the disruption budget web allows no more/);
  await request('PATCH', `${BUDGETS}/web/status`, { status: { disruptionsAllowed: 1 } });
  expect((await rebalance()).stdout).toMatch(/default\/web-0 +a GPU-a-0 +90% +b GPU-b-0 +0% +planned/);
  expect(await terminating()).toEqual([]);

  const applying = rebalance('--apply', '-o', 'json');
  await waitFor(async () => (await terminating()).includes('web-0'), PATIENCE);
  await objects.create(replica('web-1'));
  await objects.remove('web-0');
  expect(JSON.parse((await applying).stdout)).toMatchObject({
    moves: [{ pod: { name: 'web-0' }, to: { node: 'b' }, result: 'moved', detail: 'now web-1' }],
    stays: [],
  });
  expect((await rebalance()).stdout).toBe('No pod is on a contended GPU.\n');
});

test('a report passes the CRD, and wakes a pod that now fits', async () => {
  await addNode('a');
  const { uid } = (await run(sharer('quiet', BATCH))).metadata;
  await objects.create(sharer('waiter', { ...BATCH, 'max-thrash-risk': '20%' }));
  await objects.refused('waiter');
  const pods = [{ uid, activity: 0.05, peakBytes: 12 * 2 ** 30, observedSeconds: 1800 }];
  await request('PATCH', `${GPU_NODES}/a`, { status: { usage: { reportedAt: new Date().toISOString(), pods } } });
  expect((await objects.bound('waiter')).spec.nodeName).toBe('a');
});
