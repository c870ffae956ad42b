// 1,000 pods through a real control plane and two extenders, with a fault for each hundred, in a seeded order.
import { expect, test } from '@jest/globals';
import { pick, shuffled } from '../../src/tools/simulate/random.js';
import { waitFor } from '../support/processes.js';
import { randomFor, SEED } from '../support/seed.js';
import { ApiProxy } from './faults/api-proxy.js';
import { Churn } from './faults/churn.js';
import { audit, historySince, isUnfinished, wouldFit } from './faults/history.js';
import { startReplicas } from './faults/replicas.js';
import { startControlPlane } from './harness/control-plane.js';
import { installGpuNodes } from './scheduling/components.js';
import { GPU_NODES, gpusOf, L4, Objects, PATIENCE, PODS, T4 } from './scheduling/objects.js';

const NODES = { a: [T4, T4, T4], b: [T4, L4], c: [L4, L4], d: [T4, T4, T4, T4], e: [T4] };
const GPUS = Object.entries(NODES).flatMap(([node, gpus]) =>
  gpus.map((gpu, index) => ({ ...gpu, node, uuid: `GPU-${node}-${index}` })),
);

const proxy = new ApiProxy();
const random = randomFor('faults');
let cluster, objects, replicas, churn;

const until = (check) => waitFor(check, PATIENCE);
const say = (line) => process.stderr.write(`${line}\n`);
const extenderKnows = async (uuid) => (await replicas.gpus()).some((gpu) => gpu.uuid === uuid);

/** Runs `action`, and waits for each of these counts of the proxy's to have risen. */
async function causing(counts, action) {
  const before = { ...proxy.seen };
  await action();
  await until(() => counts.every((count) => proxy.seen[count] > before[count]));
}

async function silenceWatches() {
  // Those of pods, nodes and GPUNodes.
  await until(() => proxy.silenceWatches() >= 3);
}

async function withSwallowedBinds(meanwhile) {
  await causing(['swallowedBinds'], () => {
    proxy.bindsToSwallow = 10;
    return meanwhile();
  });
  proxy.bindsToSwallow = 0;
}

/** Pods come and go unseen, so only the new list can tell of them. */
async function withExpiringWatches(meanwhile) {
  await silenceWatches();
  await causing(['withheldEvents'], meanwhile);
  await causing(['expiredWatches', 'podLists'], () => proxy.expireWatches());
}

async function restartApiServer() {
  await causing(['refusedCalls'], () => cluster.machine.stop('kube-apiserver'));
  await cluster.machine.start('kube-apiserver');
}

async function killLeader(meanwhile) {
  const [{ leader }, holder] = [await replicas.roles(), await replicas.holder()];
  await Promise.all([cluster.machine.restart(leader), meanwhile()]);
  await until(async () => (await replicas.holder()) !== holder);
}

/** Each is given the churn to run while it lasts, and ends only when it has been seen to take effect. */
const FAULTS = {
  'the API server restarts': (meanwhile) => Promise.all([restartApiServer(), meanwhile()]),

  'watches go silent': (meanwhile) =>
    causing(['withheldEvents', 'abandonedWatches'], () => silenceWatches().then(meanwhile)),

  'watches expire': withExpiringWatches,

  'binds time out after succeeding': withSwallowedBinds,

  'binds time out unseen by the watch': (meanwhile) => withSwallowedBinds(() => withExpiringWatches(meanwhile)),

  'the leader is killed': killLeader,

  async 'the standby is killed'(meanwhile) {
    await Promise.all([cluster.machine.restart((await replicas.roles()).standby), meanwhile()]);
  },

  async 'a node vanishes and returns'(meanwhile) {
    const { node, uuid } = pick(GPUS, random);
    for (const path of ['/api/v1/nodes', GPU_NODES]) await cluster.client.request('DELETE', `${path}/${node}`);
    await Promise.all([until(async () => !(await extenderKnows(uuid))), meanwhile()]);
    await objects.addNode(node, NODES[node]);
  },

  async 'a GPU vanishes and returns'(meanwhile) {
    const { node, uuid } = pick(GPUS, random);
    const path = `${GPU_NODES}/${node}`;
    const publish = (gpus) => cluster.client.request('PATCH', path, { body: { status: { gpus } } });
    const { gpus } = (await cluster.client.request('GET', path)).status;
    await publish(gpus.filter((gpu) => gpu.uuid !== uuid));
    await Promise.all([until(async () => !(await extenderKnows(uuid))), meanwhile()]);
    await publish(gpus);
  },
};

/** The leader counts just the shares that bound pods have, and no pod that fits waits. */
function settled(isCounted = ({ state }) => state !== 'expected') {
  return until(async () => {
    const pods = (await objects.pods()).filter(isUnfinished);
    const gpus = await replicas.gpus();
    const counted = gpus.flatMap(({ uuid, tenants }) => tenants.filter(isCounted).map(({ name }) => `${name} ${uuid}`));
    const assigned = pods.flatMap((pod) => gpusOf(pod).map((uuid) => `${pod.metadata.name} ${uuid}`));
    const forgotten = pods.filter((pod) => !pod.spec.nodeName && wouldFit(pod, pods, GPUS));
    expect(gpus).toHaveLength(GPUS.length);
    expect(counted.sort()).toEqual(assigned.sort());
    expect(forgotten.map(({ metadata }) => metadata.name)).toEqual([]);
    return true;
  });
}

test(`no GPU exceeds a limit, no share leaks and no pod is forgotten (SEED=${SEED})`, async () => {
  say(`SEED=${SEED}`);
  cluster = await startControlPlane();
  objects = new Objects(cluster.client);
  churn = new Churn(objects, randomFor('pods'));
  await installGpuNodes(cluster);
  for (const [name, gpus] of Object.entries(NODES)) await objects.addNode(name, gpus);
  replicas = await startReplicas(cluster, proxy);
  const { resourceVersion: beginning } = (await cluster.client.request('GET', PODS)).metadata;
  await churn.run(100);
  await settled();

  for (const [name, fault] of shuffled(Object.entries(FAULTS), random)) {
    const began = Date.now();
    // The fault strikes while the first pods are being bound.
    const early = 5 + Math.floor(random() * 25);
    await churn.run(early);
    await fault(() => churn.run(100 - early));
    // After each fault, since the next could hide a leak by making the leader start afresh.
    await settled();
    say(`${name}: settled after ${Math.round((Date.now() - began) / 1000)} s`);
  }
  await cluster.client.request('DELETE', `${PODS}?gracePeriodSeconds=0`);
  await settled(() => true);

  const history = await historySince(cluster, beginning);
  const { faults, ...pods } = audit(history, GPUS);
  say(JSON.stringify({ ...pods, ...proxy.seen }));
  expect(faults).toEqual([]);
  expect(pods.created).toBe(1000);
  expect(Math.min(pods.bound, pods.refused)).toBeGreaterThan(100);
  // The GPUs were full, and the audit can tell: slightly smaller ones would have been overbooked.
  const smaller = GPUS.map((gpu) => ({ ...gpu, gib: gpu.gib - 2 }));
  expect(audit(history, smaller).faults.join()).toMatch(/declared/);
}, 900_000);
