// Four seats on one GPU. Three pods keep theirs throughout, and after each disruption three more race for the last.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:tls';
import { afterEach, beforeAll, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { T4 } from './install/gpu-node.js';
import { nameOf } from './install/images.js';
import { INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { COMPLETED, conditionOf, gated, PATIENCE, podOf, repeated, untilSignal, workload } from './install/pods.js';
import { PRODUCT_IMAGE } from './install/product-image.js';
import { expectTakingTurns, turnsOf } from './install/turns.js';

const BUSY = ['busy-1', 'busy-2'];
/** One process, which has its memory and the library from before the first disruption until after the last. */
const PATIENT = 'patient';
const RIVALS = ['rival-1', 'rival-2', 'rival-3'];
const SECRET = 'gpubaton-webhook-tls';
const SMALL = { memory: '1Gi', activity: 'interactive' };
const LIBRARY = '/opt/gpubaton/lib/libgpubaton.so';

let gpubaton, pods;

beforeAll(async () => {
  const values = { daemon: { quantum: '500ms' }, webhook: { certOverlap: '3s' }, policy: { maxTenantsPerGpu: 4 } };
  gpubaton = await installGpubaton({ gpus: [T4], values });
  ({ pods } = gpubaton);
  const script = repeated('--memory 12Gi --steps 60 --kernel-ms 500');
  // However slowly a loaded machine restarts the daemon, they wait for it.
  const container = { env: [{ name: 'GPUBATON_DAEMON_WAIT_MS', value: String(PATIENCE.timeoutMs) }] };
  for (const name of BUSY) await pods.create(podOf(name, { memory: '12Gi' }, script, { container }));
  await pods.create(podOf(PATIENT, SMALL, gated('--memory 1Gi')));
  await pods.allocated(PATIENT);
  await expectTurns();
}, INSTALL_TIMEOUT_MS);

afterEach(() => pods.remove('--ignore-not-found', ...RIVALS));

const expectTurns = () => expectTakingTurns(gpubaton, BUSY);

async function startRivals() {
  const script = `${workload('--memory 1Gi --steps 2')} && ${untilSignal}`;
  await Promise.all(RIVALS.map((name) => pods.create(podOf(name, SMALL, script))));
}

async function expectOneRivalToRun() {
  const isFull = (pod) => conditionOf(pod, 'PodScheduled')?.message?.includes('tenants');
  const bound = await waitFor(async () => {
    const rivals = await Promise.all(RIVALS.map(pods.get));
    const bound = rivals.filter(({ spec }) => spec.nodeName);
    if (bound.length > 0 && rivals.every((pod) => bound.includes(pod) || isFull(pod))) return bound;
    throw new Error(JSON.stringify(rivals.map(({ status }) => status.conditions)));
  }, PATIENCE);
  expect(bound).toHaveLength(1);
  const result = await waitFor(async () => (await pods.results(bound[0].metadata.name))[0], PATIENCE);
  expect(result.outcome).toBe('ok');
}

async function expectNoHarm() {
  await Promise.all([expectOneRivalToRun(), expectTurns()]);
  for (const name of [...BUSY, PATIENT]) expect((await pods.get(name)).status.phase).toBe('Running');
}

/** Tries admission without pause while `action` runs. Resolves to the failures. */
async function admissionFailuresDuring(action) {
  const failures = [];
  let over = false;
  const probe = async () => {
    await pods.dryRun(podOf('probe', SMALL, 'true')).catch((error) => failures.push(error.message));
    return over;
  };
  const probing = waitFor(probe, { timeoutMs: Infinity, intervalMs: 100 });
  await action().finally(() => (over = true));
  await probing;
  return failures;
}

test('killing the daemon', async () => {
  const [daemon] = await gpubaton.component('daemon');
  const interleavings = async () => (await gpubaton.gpus.stats()).gpus[0].preemptions;
  const before = await interleavings();
  await gpubaton.kill(daemon);
  await gpubaton.system.until(daemon.metadata.name, ({ status: { containerStatuses } }) => {
    return containerStatuses[0].restartCount === 1 && containerStatuses[0].ready;
  });
  await expectTurns();
  // By the GPU's own account, the busy pods kept out of each other's way meanwhile.
  expect(await interleavings()).toBe(before);
  await startRivals();
  await expectNoHarm();
});

test('restarting the kubelet', async () => {
  await gpubaton.restartKubelet();
  await gpubaton.advertised();
  await startRivals();
  await expectNoHarm();
});

test('killing the leading scheduler, as pods arrive', async () => {
  const holder = async () => {
    const { items } = await gpubaton.get('/apis/coordination.k8s.io/v1/leases');
    return items.find(({ metadata }) => metadata.name === 'gpubaton-scheduler').spec.holderIdentity;
  };
  const before = await holder();
  const leader = (await gpubaton.component('scheduler')).find(({ metadata }) => before.startsWith(metadata.name));
  await Promise.all([gpubaton.kill(leader), startRivals()]);
  await waitFor(async () => (await holder()) !== before, PATIENCE);
  await expectNoHarm();
});

test('rotating the certificate', async () => {
  const replicas = await gpubaton.component('webhook');
  const { machine } = gpubaton.cluster;
  const ports = await Promise.all(
    replicas.map(({ spec, status }) => machine.forward(status.podIP, spec.containers[0].ports[0].containerPort)),
  );
  const servedAt = async (port) => {
    const socket = connect({ host: '127.0.0.1', port, rejectUnauthorized: false });
    await once(socket, 'secureConnect');
    const certificate = socket.getPeerX509Certificate();
    socket.destroy();
    return certificate;
  };
  const trusted = async () => {
    const { webhooks } = await gpubaton.get(
      '/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/gpubaton',
    );
    const bundle = webhooks.map(({ clientConfig }) => atob(clientConfig.caBundle)).join('');
    return bundle.match(/-----BEGIN[^]+?END CERTIFICATE-----/g).map((pem) => new X509Certificate(pem));
  };
  const isTrusted = async (certificate) => (await trusted()).some(({ publicKey }) => certificate.verify(publicKey));
  const old = await servedAt(ports[0]);
  expect(await isTrusted(old)).toBe(true);

  const failures = await admissionFailuresDuring(async () => {
    await gpubaton.kubectl('annotate', 'secret', SECRET, 'gpubaton.io/rotate=1');
    await startRivals();
    await waitFor(async () => !(await isTrusted(old)), PATIENCE);
  });
  expect(failures).toEqual([]);
  for (const port of ports) expect(await isTrusted(await servedAt(port))).toBe(true);
  const containersOf = (replicas) => replicas.map(({ status }) => status.containerStatuses[0].containerID);
  expect(containersOf(await gpubaton.component('webhook'))).toEqual(containersOf(replicas));
  await expectNoHarm();
});

test('helm upgrade, which replaces every component and the library, but not the certificate', async () => {
  const { machine } = gpubaton.cluster;
  const secret = await gpubaton.secret(SECRET);
  const before = (await gpubaton.system.list()).map(({ metadata }) => metadata.uid);
  // With a byte more, the library on the host is another version to the new daemon.
  const checksum = () => machine.output('sha256sum', [LIBRARY]);
  const shipped = await checksum();
  await machine.output('sh', ['-c', `echo >>${LIBRARY}`]);
  const image = { ...PRODUCT_IMAGE, tag: '2' };
  await machine.output('ctr', ['--namespace=k8s.io', 'images', 'tag', nameOf(PRODUCT_IMAGE), nameOf(image)]);

  const failures = await admissionFailuresDuring(async () => {
    await gpubaton.upgrade({ image });
    await waitFor(
      async () => !(await gpubaton.system.list()).some(({ metadata }) => before.includes(metadata.uid)),
      PATIENCE,
    );
  });
  expect(failures).toEqual([]);
  expect(await gpubaton.secret(SECRET)).toEqual(secret);
  expect(await checksum()).toBe(shipped);
  expect(await pods.exec(PATIENT, 'sh', '-c', 'cat /proc/$(pidof workload)/maps')).toContain(
    'libgpubaton.so (deleted)',
  );
  await startRivals();
  await expectNoHarm();
});

test('after all that, the pods complete with the right data', async () => {
  await Promise.all([...BUSY, PATIENT].map(pods.signal));
  expect(await pods.ended(PATIENT)).toMatchObject(COMPLETED);
  expect(turnsOf(await gpubaton.status(), [`default/${PATIENT}`])).not.toEqual([]);
  for (const name of BUSY) {
    const { phase, results } = await pods.ended(name);
    expect(phase).toBe('Succeeded');
    expect(new Set(results.map(({ outcome }) => outcome))).toEqual(new Set(['ok']));
  }
});
