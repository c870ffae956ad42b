import { writeFileSync } from 'node:fs';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { readClusterFlags } from '../../src/cli/extender-options.js';
import { startOnlineExtender } from '../../src/extender/online.js';
import { connect } from '../../src/kube/client.js';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { policySchema } from '../../src/model/policy.js';
import { freePort } from '../cluster/harness/ports.js';
import { refusal, startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';
import { gpu, rawPod, schedulerFor } from '../placement/fixtures.js';
import { callOverTls, createAuthority, writeCertDir } from '../pki/fixtures.js';

const LEASE = { namespace: 'gpubaton', name: 'leader' };
const LEASE_PATH = '/apis/coordination.k8s.io/v1/namespaces/gpubaton/leases/leader';
const STANDBY = 'this gpubaton extender is not the leader; if that lasts, look in its log for trouble with the Lease';
const DEPOSED = 'this gpubaton extender no longer leads; the next leader will bind the pod';
const NO_ROOM = expect.stringMatching(/^a had no suitable shared GPU/);
const podPath = (name) => `/api/v1/namespaces/default/pods/${name}`;
const isBinding = ({ path }) => path.endsWith('/binding');

const running = new Set();
afterEach(async () => {
  await Promise.all([...running].map((extender) => extender.stop()));
  running.clear();
});

/** Node a, whose GPU has room for one of the pods that `create` makes. */
async function createCluster(gpus = [gpu('GPU-a')]) {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/a');
  api.put(`${GPU_NODES_PATH}/a`, { status: { gpus } });
  const lines = [];
  return {
    api,
    logged: (message) => lines.map((line) => JSON.parse(line)).filter(({ msg }) => msg === message),
    create: (name, wants = {}, more = {}) => api.put(podPath(name), rawPod(name, { memory: '12Gi', ...wants }, more)),
    bound: () => api.list('/api/v1/pods').flatMap(({ metadata, spec }) => (spec.nodeName ? metadata.name : [])),
    async start({ port = 0, ...options }) {
      const extender = await startOnlineExtender({
        client: await connect({ kubeconfig: api.kubeconfig }),
        policy: policySchema.parse({ maxOversubscription: 1 }),
        address: { host: '127.0.0.1', port },
        log: pino({}, { write: (line) => lines.push(line) }),
        ...options,
      });
      running.add(extender);
      await waitFor(() => extender.isReady());
      return extender;
    },
  };
}

/** Holds up the first request that `matches`, before the API server carries it out. */
function stall(api, matches) {
  const stalled = { arrived: false, release: undefined };
  api.before = (request) => {
    if (stalled.arrived || !matches(request)) return undefined;
    stalled.arrived = true;
    return new Promise((resolve) => (stalled.release = resolve));
  };
  return stalled;
}

/** The stand-in for the API server knows no version precondition on a Binding. The cluster suite tests the real one. */
function checkVersions(api) {
  const hold = api.before;
  api.before = async (request) => {
    await hold?.(request);
    const { name, resourceVersion } = isBinding(request) ? request.body.metadata : {};
    if (resourceVersion && resourceVersion !== api.get(podPath(name)).metadata.resourceVersion) {
      throw refusal(409, 'Conflict', 'stale resourceVersion');
    }
  };
}

describe('beside kube-schedulers', () => {
  async function createPair() {
    const cluster = await createCluster();
    const follow = async (hostname) =>
      schedulerFor(
        (await cluster.start({ leadership: { kind: 'follow', lease: LEASE, hostname, intervalMs: 20 } })).port,
      );
    const pair = { one: await follow('one'), two: await follow('two') };
    let leaseTransitions = 0;
    async function elect(name) {
      const spec = { holderIdentity: `${name}_1`, leaseDurationSeconds: 600, leaseTransitions: leaseTransitions++ };
      cluster.api.put(LEASE_PATH, { spec });
      await waitFor(async () => (await pair[name].scores()).nodes);
    }
    await elect('one');
    return { ...cluster, ...pair, elect };
  }

  test('the standby is ready but does not bind, and a deposed leader drops its watches', async () => {
    const { api, create, bound, one, two, elect } = await createPair();
    expect((await fetch(`${two.url}/readyz`)).status).toBe(200);
    expect((await two.filter(create('p'), ['a'])).Error).toBe(STANDBY);
    expect(await two.bind(create('p'), 'a')).toBe(STANDBY);
    expect([await one.bind(create('p'), 'a'), bound()]).toEqual(['', ['p']]);

    await elect('two');
    await waitFor(async () => (await one.scores()).Error === STANDBY);
    await waitFor(() => api.watchCount === 3);
  });

  test('a new leader knows of binds that no watch showed', async () => {
    const { api, create, one, two, elect } = await createPair();
    api.silenceWatches();
    expect(await one.bind(create('p'), 'a')).toBe('');
    await elect('two');
    expect(await two.bind(create('q'), 'a')).toEqual(NO_ROOM);
  });

  test.each([
    ['is not read', () => undefined, ['POST']],
    ['is read if it changed after filter', (api) => api.patch(podPath('p'), { status: {} }), ['POST', 'GET', 'POST']],
  ])('at bind, the pod %s', async (_name, change, calls) => {
    const { api, create, bound, one } = await createPair();
    checkVersions(api);
    const pod = create('p');
    await one.filter(pod, ['a']);
    change(api);
    expect([await one.bind(pod, 'a'), bound()]).toEqual(['', ['p']]);
    expect(api.requests.filter(({ path }) => path.startsWith(podPath('p'))).map(({ method }) => method)).toEqual(calls);
  });

  test("a deposed leader's Binding that arrives late is void, and is not sent again", async () => {
    const { api, create, bound, one, two, elect } = await createPair();
    const binding = stall(api, isBinding);
    checkVersions(api);
    const pod = create('p');
    await one.filter(pod, ['a']);
    const late = one.bind(pod, 'a');
    await waitFor(() => binding.arrived);
    await elect('two');
    expect(await two.bind(create('q'), 'a')).toBe('');
    binding.release();
    expect([await late, bound()]).toEqual([DEPOSED, ['q']]);
  });

  test('a leader that is deposed in the middle of a bind sends no Binding', async () => {
    const { api, create, one, elect } = await createPair();
    const pod = create('p');
    // Without a version, so that the pod has to be read.
    await one.filter(rawPod('p', { memory: '12Gi' }), ['a']);
    const read = stall(api, ({ method, path }) => method === 'GET' && path === podPath('p'));
    const late = one.bind(pod, 'a');
    await waitFor(() => read.arrived);
    await elect('two');
    read.release();
    expect(await late).toBe(DEPOSED);
    expect(api.requests.filter(isBinding)).toEqual([]);
  });

  test('a pod that cannot be fenced does not stop the takeover', async () => {
    const { api, create, logged, two, elect } = await createPair();
    create('frozen');
    api.before = ({ method }) => method === 'PATCH' && Promise.reject(refusal(403, 'Forbidden', 'denied'));
    await elect('two');
    expect(await two.bind(create('q'), 'a')).toBe('');
    expect(logged('could not fence a pod')).toMatchObject([{ pod: 'default/frozen', cause: 'denied' }]);
  });
});

test('pods that waited share a reading of the Lease, which does not vouch for a later version', async () => {
  const { api, create, start } = await createCluster([gpu('GPU-a', 80)]);
  const leadership = { kind: 'elect', lease: LEASE, advertise: '127.0.0.1:1', leaseSeconds: 600, intervalMs: 300_000 };
  const { port } = await start({ leadership });
  const one = schedulerFor(port);
  await waitFor(async () => (await one.scores()).nodes);
  const queue = ['p', 'q', 'changed'].map((name) => create(name));
  for (const pod of queue) await one.filter(pod, ['a']);
  async function readsToBind(pod) {
    const reads = () => api.requests.filter(({ path }) => path === LEASE_PATH).length;
    const before = reads();
    await one.filter(pod, ['a']);
    expect(await one.bind(pod, 'a')).toBe('');
    return reads() - before;
  }

  expect([await readsToBind(queue[0]), await readsToBind(queue[1])]).toEqual([1, 0]);
  api.patch(podPath('changed'), { status: {} });
  expect([await readsToBind(api.get(podPath('changed'))), await readsToBind(create('late'))]).toEqual([1, 1]);
});

const ours = createAuthority('ours');
const theirs = createAuthority('theirs');
const replica = ours.issue('extender');

async function bindOverTls(port, { metadata }, options = replica) {
  const call = { PodName: metadata.name, PodNamespace: 'default', PodUID: metadata.uid, Node: 'a' };
  return JSON.parse((await callOverTls(port, options, '/bind', call)).text).Error;
}

describe('behind a Service', () => {
  async function startCandidate(cluster, credentials = replica, tls = {}) {
    const port = await freePort();
    const leadership = {
      kind: 'elect',
      lease: LEASE,
      advertise: `127.0.0.1:${port}`,
      leaseSeconds: 600,
      intervalMs: 20,
    };
    return cluster.start({ port, leadership, tls: { certDir: writeCertDir(credentials), ...tls } });
  }
  const untilAnswers = ({ port }) => waitFor(async () => (await callOverTls(port, replica, '/scores')).status === 200);

  test('the standby forwards once, and takes over when the leader stops', async () => {
    const cluster = await createCluster();
    const { api, create, bound } = cluster;
    const leader = await startCandidate(cluster);
    const standby = await startCandidate(cluster);
    await untilAnswers(standby);
    expect(await bindOverTls(standby.port, create('p'))).toBe('');
    const forwarded = { ...replica, headers: { 'gpubaton-forwarded': '1' } };
    expect(await bindOverTls(standby.port, create('q'), forwarded)).toBe(STANDBY);

    running.delete(leader);
    await leader.stop();
    await untilAnswers(standby);
    expect(api.get(LEASE_PATH).spec.holderIdentity.split('_')[0]).toBe(`127.0.0.1:${standby.port}`);
    expect([await bindOverTls(standby.port, create('q')), bound()]).toEqual([NO_ROOM, ['p']]);
  });

  test("the standby forwards to no server but one with its own name, from ca.crt's authorities", async () => {
    for (const [credentials, cause] of [
      [{ ...theirs.issue('extender'), ca: ours.ca }, 'unable to verify the first certificate'],
      [ours.issue('other', 'other.svc'), "Hostname/IP does not match certificate's altnames"],
    ]) {
      const cluster = await createCluster();
      const { port } = await startCandidate(cluster, credentials);
      const standby = await startCandidate(cluster, replica, {
        clientCa: join(writeCertDir(theirs.issue('x')), 'ca.crt'),
      });
      expect(await bindOverTls(standby.port, cluster.create('p'))).toMatch(
        new RegExp(`^cannot reach the leading gpubaton extender at 127.0.0.1:${port}: .*${cause}`),
      );
    }
  });
});

describe('mutual TLS', () => {
  const statusFor = (port, options) =>
    callOverTls(port, { ...options, ca: ours.ca + theirs.ca }, '/scores').then(
      ({ status }) => status,
      () => 'refused',
    );

  test('admits clients of ca.crt, and the named ones of --client-ca', async () => {
    const cluster = await createCluster();
    const clientCa = join(writeCertDir(theirs.issue('x')), 'ca.crt');
    const { port } = await cluster.start({
      tls: { certDir: writeCertDir(replica), clientCa, clientNames: ['scheduler'] },
    });
    const intermediate = createAuthority('intermediate', theirs);
    const clients = {
      own: ours.issue('anyone'),
      named: theirs.issue('scheduler'),
      namedBelow: intermediate.issue('scheduler'),
      unnamedBelow: intermediate.issue('kubelet'),
      none: {},
    };
    const statuses = {};
    for (const [name, client] of Object.entries(clients)) statuses[name] = await statusFor(port, client);
    expect(statuses).toEqual({ own: 200, named: 200, namedBelow: 200, unnamedBelow: 403, none: 'refused' });
    expect(await bindOverTls(port, cluster.create('p'), { ...theirs.issue('kubelet'), ca: ours.ca })).toBe(
      'the client "kubelet" may not call the extender; to allow it, add it with --client-name',
    );
    expect(cluster.bound()).toEqual([]);
  });

  test('keeps the last good files, then follows new ones even on open connections', async () => {
    const { start, logged } = await createCluster();
    const certDir = writeCertDir(replica);
    const { port } = await start({ tls: { certDir } });
    const successor = theirs.issue('extender');
    const connected = { ...replica, agent: new Agent({ keepAlive: true }) };

    writeFileSync(join(certDir, 'ca.crt'), theirs.ca.slice(0, 200));
    expect((await waitFor(() => logged('keeping the last good certificate')[0])).cause).toBe(
      `${certDir}/ca.crt is not a bundle of PEM certificates; put the authorities' certificates there`,
    );
    expect([await statusFor(port, connected), await statusFor(port, successor)]).toEqual([200, 'refused']);

    writeCertDir(successor, certDir);
    await waitFor(async () => (await callOverTls(port, successor, '/scores')).status === 200);
    expect([await statusFor(port, connected), await statusFor(port, replica)]).toEqual([403, 'refused']);
  });

  test('an elected replica needs a DNS name', async () => {
    const certDir = writeCertDir(ours.issue('extender', ''));
    const leadership = { kind: 'elect', lease: LEASE, advertise: '127.0.0.1:1' };
    await expect((await createCluster()).start({ leadership, tls: { certDir } })).rejects.toThrow(
      `${certDir}: tls.crt has no DNS name by which replicas could verify each other; issue one for the Service's name`,
    );
  });
});

test('CDI annotations name the GPUs for each container that has a limit, if its name fits', async () => {
  const { api, create, start } = await createCluster([gpu('GPU-a'), gpu('GPU-b')]);
  const scheduler = schedulerFor((await start({ cdi: true })).port);
  const user = (name) => ({ name, resources: { limits: { 'gpubaton.io/gpu': '2' } } });
  const [longest, tooLong] = ['x'.repeat(53), 'x'.repeat(54)];
  expect(await scheduler.bind(create('long', { gpus: '2' }, { spec: { containers: [user(tooLong)] } }), 'a')).toBe(
    `container "${tooLong}" cannot be given its GPU: a CDI annotation has room for a name of 53 characters; shorten the name`,
  );

  const spec = { initContainers: [user('warm')], containers: [{ name: 'proxy' }, user(longest)] };
  expect(await scheduler.bind(create('p', { gpus: '2' }, { spec }), 'a')).toBe('');
  const devices = 'k8s.device-plugin.nvidia.com/gpu=GPU-a,k8s.device-plugin.nvidia.com/gpu=GPU-b';
  expect(Object.entries(api.get(podPath('p')).metadata.annotations).filter(([key]) => key.includes('cdi'))).toEqual([
    ['nvidia.cdi.k8s.io/container.warm', devices],
    [`nvidia.cdi.k8s.io/container.${longest}`, devices],
  ]);
});

describe('flags', () => {
  const elected = { lease: 'a/b', advertise: '10.0.0.7:8443', certDir: 'tls' };

  test.each([':8888', '0.0.0.0:8888', '[::]:8888', '10.0.0.7:8888', '127.example.com:8888'])(
    'plain HTTP on %s is refused',
    (listen) => {
      expect(() => readClusterFlags({ listen })).toThrow(
        `anyone who reaches ${listen} over plain HTTP could bind pods; listen on 127.0.0.1, or add --cert-dir for mutual TLS`,
      );
    },
  );

  test.each([
    { listen: 'localhost:1' },
    { listen: '[::1]:1' },
    { listen: ':1', ...elected, advertise: 'fd00::7:8443' },
    { listen: ':1', ...elected, advertise: '[fd00::7]:8443' },
  ])('%j is accepted', (flags) => expect(readClusterFlags(flags).address.port).toBe(1));

  test.each([
    [
      { ...elected, advertise: undefined },
      "--lease needs --advertise, to tell the standby where to call; give the pod's IP and the port",
    ],
    [
      { ...elected, certDir: undefined },
      '--lease needs --cert-dir, since replicas call each other over mutual TLS; add it',
    ],
    [
      { certDir: 'tls', clientName: ['a'] },
      '--client-name restricts the clients of --client-ca; add that, or leave it out',
    ],
    [
      { followLease: 'leader' },
      '--follow-lease: "leader" does not name a Lease; write NAMESPACE/NAME in lower-case letters, digits and "-"',
    ],
    [
      { ...elected, advertise: '0.0.0.0:8443' },
      `--advertise: "0.0.0.0:8443" is not an address at which other replicas can call this one; write the pod's IP and the port, such as 10.0.0.7:8443`,
    ],
  ])('%j is refused', (flags, message) => {
    expect(() => readClusterFlags({ listen: '127.0.0.1:1', ...flags })).toThrow(message);
  });
});
