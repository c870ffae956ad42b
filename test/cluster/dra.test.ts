// Each case is a file in examples/dra/, on the chart's DRA mode with the cluster's own scheduler.
import { afterEach, beforeAll, expect, test } from '@jest/globals';
import { WOKEN_AT } from '../../src/node-daemon/dra/slices/wake.js';
import { waitFor } from '../support/processes.js';
import { Claims } from './dra/claims.js';
import { NODE_NAME } from './harness/control-plane.js';
import { GIB, L4, T4 } from './install/gpu-node.js';
import { OWN_PRELOAD, PRELOADING_IMAGE } from './install/images.js';
import { INSTALL_TIMEOUT_MS, NAMESPACE, prepareCluster } from './install/installation.js';
import { COMPLETED, gated, HARDENED, PATIENCE, untilSignal, workload } from './install/pods.js';
import { handovers, overlapping, turnsOf } from './install/turns.js';

const SLICES = '/apis/resource.k8s.io/v1/resourceslices';
const INSTANCE = { profile: '2g.10gb', memory: 10 * GIB };
const a100 = (...mig) => ({ model: 'NVIDIA A100', memory: 40 * GIB, mig });
const sized = (gib) => `--memory ${gib}Gi --steps 2`;
const limitedTo = (gib) => ({ phase: 'Succeeded', results: [{ outcome: 'ok', totalMemory: gib * GIB }] });

let gpubaton, pods, claims, t4, l4;

beforeAll(async () => {
  // The first MIG instance has no sibling.
  gpubaton = await prepareCluster({ gpus: [T4, L4, a100(INSTANCE), a100(INSTANCE, INSTANCE)] });
  [t4, l4] = gpubaton.gpus.uuids;
  await gpubaton.node.generateCdiSpec();
  await gpubaton.install({ mode: 'dra', dra: { mig: true }, daemon: { quantum: '500ms' } });
  ({ pods } = gpubaton);
  claims = new Claims(gpubaton, pods);
  await waitFor(async () => (await gpubaton.get(SLICES)).items.length, PATIENCE);
}, INSTALL_TIMEOUT_MS);

const otherNamespaces = [];
afterEach(() => Promise.all([claims, ...otherNamespaces.splice(0)].map((each) => each.clear())));

async function addNamespace(name, labels) {
  otherNamespaces.push(new Claims(gpubaton, await gpubaton.addNamespace(name, labels)));
  return otherNamespaces.at(-1);
}

const tenantsOn = async (uuid) => (await gpubaton.status()).gpus.find((gpu) => gpu.uuid === uuid).tenants;

async function finish(...names) {
  await Promise.all(names.map(pods.signal));
  return Promise.all(names.map((name) => pods.ended(name)));
}

test('a template gives each pod a claim, in a restricted namespace too, and an image keeps its LD_PRELOAD', async () => {
  const own = await addNamespace('restricted', { 'pod-security.kubernetes.io/enforce': 'restricted' });
  const restricted = own.pods;
  const script = `LD_TRACE_LOADED_OBJECTS=1 workload; ${gated(sized(3))}`;
  await own.apply('claim-per-pod', script, { image: PRELOADING_IMAGE, securityContext: HARDENED });
  for (const name of ['small-a', 'small-b']) await restricted.allocated(name);
  expect(new Set((await own.results()).map(({ shareID }) => shareID)).size).toBe(2);
  for (const name of ['small-a', 'small-b']) {
    await restricted.signal(name);
    expect(await restricted.ended(name)).toMatchObject({ ...limitedTo(4), logs: expect.stringContaining(OWN_PRELOAD) });
  }
});

test('two containers on one claim share its memory', async () => {
  const second = `${untilSignal.replace('go', 'second')}; ${workload(sized(3))}; ${workload(sized(2))}`;
  await claims.apply('two-containers', ({ container }) => (container === 'first' ? gated(sized(4)) : second));
  await pods.allocated('pair');
  await pods.exec('pair', 'touch', '/signals/second');
  await pods.until('pair', ({ status }) => status.containerStatuses[1].state.terminated);
  expect((await claims.logs('pair', 'second')).match(/(?<="outcome":")[\w-]+/g)).toEqual(['out-of-memory', 'ok']);
  expect(await finish('pair')).toMatchObject([limitedTo(6)]);
});

test('two pods on one claim share its memory, and it stays prepared until both have gone', async () => {
  const second = `${untilSignal}; ${workload(sized(3))}; ${workload(sized(2))}`;
  await claims.apply('two-pods', ({ pod }) => (pod === 'team-a' ? gated(sized(4)) : second));
  await pods.allocated('team-a');
  expect(await finish('team-b')).toMatchObject([{ results: [{ outcome: 'out-of-memory' }, { outcome: 'ok' }] }]);
  await pods.remove('team-b');
  expect(await claims.filesOnNode()).toHaveLength(2);
  expect(await finish('team-a')).toMatchObject([limitedTo(6)]);
});

test('three 12 GiB claims take turns on a 16 GiB GPU, and admin access takes neither capacity nor the lock', async () => {
  const names = ['large-a', 'large-b', 'large-c'];
  const wokenAt = async () => (await gpubaton.get(SLICES)).items[0].metadata.annotations?.[WOKEN_AT];
  const before = await wokenAt();
  await claims.apply('oversubscribed', gated('--memory 12Gi --steps 40 --kernel-ms 300'));
  for (const name of names) await pods.allocated(name);
  await waitFor(async () => (await wokenAt()) !== before, PATIENCE);
  expect(await tenantsOn(t4)).toMatchObject(names.map(() => ({ managedBytes: 12 * GIB, limitBytes: 12 * GIB })));

  const admin = await addNamespace('admins', { 'resource.kubernetes.io/admin-access': 'true' });
  const admins = admin.pods;
  await admin.apply('admin-access', `env; ls /run/gpubaton; ${gated('--memory 16Mi --steps 1')}`);
  await admins.allocated('inspector');
  expect(await admin.results()).toMatchObject([{ device: t4.toLowerCase(), adminAccess: true }]);
  expect((await gpubaton.gpus.stats()).gpus[0].contexts).toBe(4);
  expect(await tenantsOn(t4)).toHaveLength(3);

  await Promise.all([admins.signal('inspector'), ...names.map(pods.signal)]);
  expect(await finish(...names)).toMatchObject(names.map(() => limitedTo(12)));
  expect(await admins.ended('inspector')).toMatchObject({
    // It has no limit, so it sees all that the driver does not reserve.
    ...limitedTo(16 - 393 / 1024),
    logs: expect.not.stringMatching(/GPUBATON_(CLAIM|SOCKET)|lock\.sock/),
  });
  const status = await gpubaton.status();
  const turns = turnsOf(
    status,
    names.map((name) => `default/${name}`),
  );
  expect(overlapping(turns)).toEqual([]);
  expect(handovers(turns)).toBeGreaterThanOrEqual(2);
  expect(turnsOf(status, ['admins/inspector'])).toEqual([]);
});

test('CEL selects by model and by physical memory', async () => {
  await claims.apply('selectors', workload(sized(1)));
  for (const [name, uuid] of [
    ['by-model', t4],
    ['by-memory', l4],
  ]) {
    expect(await pods.ended(name)).toMatchObject(limitedTo(4));
    expect(await claims.gpusOf(name)).toEqual([uuid]);
  }
});

test('matchAttribute gives two containers MIG instances of one parent', async () => {
  await claims.apply('mig-siblings', workload(sized(1)));
  expect(await pods.ended('siblings')).toMatchObject(COMPLETED);
  const seen = [...(await claims.gpusOf('siblings', 'left')), ...(await claims.gpusOf('siblings', 'right'))];
  const siblings = (await gpubaton.gpus.stats()).gpus.filter(({ parent }) => parent === gpubaton.gpus.uuids[3]);
  expect(seen.sort()).toEqual(siblings.map(({ uuid }) => uuid).sort());
});

test('firstAvailable falls back, then leaves a pod Pending until there is room', async () => {
  const [template, pod] = claims.example('first-available', untilSignal);
  const named = (name) => ({ ...pod, metadata: { name } });
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  // In order, so that it is known which pods fall back.
  for (const name of names) {
    await claims.applyObjects(template, named(name));
    await pods.until(name, ({ spec }) => spec.nodeName);
  }
  await pods.create(named('late'));
  await pods.until('late', ({ status }) => JSON.stringify(status).includes('cannot allocate all claims'));
  expect((await Promise.all(names.map((name) => claims.gpusOf(name)))).flat()).toEqual([l4, l4, l4, t4, t4, t4]);
  await pods.remove('e');
  expect(await claims.gpusOf('late')).toEqual([t4]);
});

test('a container with two claims has both GPUs, each with its own limit', async () => {
  await claims.apply('two-claims', gated(`${sized(1)} --devices 2`));
  await pods.allocated('two-claims');
  expect([await tenantsOn(t4), await tenantsOn(l4)]).toMatchObject([
    [{ limitBytes: 2 * GIB }],
    [{ limitBytes: 3 * GIB }],
  ]);
  expect(await finish('two-claims')).toMatchObject([COMPLETED]);
});

test("a claim's config wins over its class's, a bad one fails alone, and a plain count gets a GPU", async () => {
  const [deviceClass, template, pod] = claims.example('config', gated(sized(8)));
  const mistyped = JSON.stringify([template, pod])
    .replaceAll('"notebook"', '"mistyped"')
    .replace('workingSet', 'workingset');
  await claims.applyObjects(deviceClass, ...JSON.parse(mistyped), template, pod);
  await claims.apply('count', workload(sized(1)));
  await pods.allocated('notebook');
  expect(await pods.ended('counted')).toMatchObject(COMPLETED);
  const [uuid] = await claims.gpusOf('notebook');
  expect(await tenantsOn(uuid)).toContainEqual(
    expect.objectContaining({ tenant: 'default/notebook', demandBytes: 2 * GIB }),
  );
  const events = () => gpubaton.cluster.kubectl('events', '--for=pod/mistyped');
  await waitFor(async () => (await events()).includes('did you mean workingSet?'), PATIENCE);
});

test("a GPU's failure and recovery reach the pod's status", async () => {
  await claims.apply('two-claims', untilSignal);
  const healthBecomes = (expected) =>
    pods.until('two-claims', ({ status }) => {
      const statuses = status.containerStatuses?.[0].allocatedResourcesStatus ?? [];
      return Object.entries(expected).every(([claim, health]) =>
        statuses.some(({ name, resources }) => name === `claim:${claim}` && resources[0].health === health),
      );
    });
  await healthBecomes({ t4: 'Healthy', l4: 'Healthy' });
  await gpubaton.gpus.fail(1);
  const { status } = await healthBecomes({ t4: 'Healthy', l4: 'Unhealthy' });
  expect(JSON.stringify(status.containerStatuses[0].allocatedResourcesStatus)).toMatch(/"message":".+"/);
  await gpubaton.gpus.recover(1);
  await healthBecomes({ t4: 'Healthy', l4: 'Healthy' });
});

test('a daemon killed between prepare and unprepare leaks nothing', async () => {
  await claims.apply('claim-per-pod', gated(sized(3)));
  for (const name of ['small-a', 'small-b']) await pods.allocated(name);
  expect(await claims.filesOnNode()).toHaveLength(4);
  const [daemon] = await gpubaton.component('daemon');
  await gpubaton.kill(daemon);
  await gpubaton.system.until(daemon.metadata.name, ({ status }) => {
    const [{ restartCount, ready }] = status.containerStatuses;
    return restartCount === 1 && ready;
  });
  expect(await finish('small-a', 'small-b')).toMatchObject([limitedTo(4), limitedTo(4)]);
  await claims.clear();
  expect(await claims.filesOnNode()).toEqual([]);
  const sockets = await gpubaton.cluster.machine.output('ls', ['/var/lib/kubelet/plugins_registry']);
  expect(sockets.trim().split('\n')).toHaveLength(1);
  // It was the new daemon that cleared up.
  expect((await gpubaton.system.logs(daemon.metadata.name)).match(/unprepared a claim/g)).toHaveLength(2);
});

test('after a kubelet restart, running pods go on and new claims are served', async () => {
  await claims.apply('two-claims', gated(sized(1)));
  await pods.allocated('two-claims');
  await gpubaton.cluster.machine.restart('kubelet');
  await claims.apply('claim-per-pod', workload(sized(3)));
  for (const name of ['small-a', 'small-b']) expect(await pods.ended(name)).toMatchObject(limitedTo(4));
  expect(await finish('two-claims')).toMatchObject([COMPLETED]);
});

test('on a node whose driver has vanished, pods end and no device is offered, until it is back', async () => {
  const devices = async () => (await gpubaton.get(SLICES)).items.flatMap(({ spec }) => spec.devices ?? []);
  await claims.apply('claim-per-pod', gated(sized(3)));
  for (const name of ['small-a', 'small-b']) await pods.allocated(name);
  const [daemon] = await gpubaton.component('daemon');
  const logged = async (message) => (await gpubaton.system.logs(daemon.metadata.name)).split(message).length - 1;
  // The kubelet waits a minute or more before it repeats a call that found no plugin.
  const registered = (times) => waitFor(async () => (await logged('registered with the kubelet')) === times, PATIENCE);
  await gpubaton.node.removeDriver();
  try {
    await gpubaton.kill(daemon);
    await waitFor(async () => (await logged('found no GPU')) > 0, PATIENCE);
    await registered(1);
    await waitFor(async () => (await devices()).length === 0, PATIENCE);
    await claims.clear();
    expect(await claims.filesOnNode()).toEqual([]);
    expect(await logged('unprepared a claim')).toBe(2);
  } finally {
    await gpubaton.node.restoreDriver();
    await gpubaton.node.generateCdiSpec();
  }
  // The daemon gets the driver in a new container, which has a log of its own.
  await waitFor(async () => (await devices()).length > 0, PATIENCE);
  await registered(1);
  await claims.apply('claim-per-pod', workload(sized(3)));
  for (const name of ['small-a', 'small-b']) expect(await pods.ended(name)).toMatchObject(limitedTo(4));
});

test("a daemon may write only its own node's slices", async () => {
  const { cluster } = gpubaton;
  const slice = (name, { driver = 'gpu.gpubaton.io', nodeName = NODE_NAME, pool = nodeName } = {}) => ({
    apiVersion: 'resource.k8s.io/v1',
    kind: 'ResourceSlice',
    metadata: { name },
    spec: { driver, nodeName, pool: { name: pool, generation: 1, resourceSliceCount: 1 } },
  });
  const [daemon] = await gpubaton.component('daemon');
  const bound = ['--bound-object-kind=Pod', `--bound-object-name=${daemon.metadata.name}`];
  const token = await cluster.kubectl(`--namespace=${NAMESPACE}`, 'create', 'token', 'gpubaton-daemon', ...bound);
  const asDaemon = (args, object = {}) =>
    cluster.machine.output('kubectl', [`--token=${token.trim()}`, '--dry-run=server', ...args], {
      input: JSON.stringify(object),
    });
  const create = (object) => asDaemon(['create', '--filename=-'], object);
  const refusal = `slices of its own node, and this token names ${NODE_NAME}`;

  await create(slice('own'));
  for (const change of [{ nodeName: 'other', pool: NODE_NAME }, { pool: 'other' }, { driver: 'gpu.example.com' }]) {
    await expect(create(slice('foreign', change))).rejects.toThrow(refusal);
  }
  await cluster.apply(slice('other', { nodeName: 'other' }));
  await expect(asDaemon(['delete', 'resourceslice', 'other'])).rejects.toThrow(refusal);
});
