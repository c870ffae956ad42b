// The chart as it comes, on a node with one simulated 16 GiB GPU.
import { beforeAll, describe, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { GIB, T4 } from './install/gpu-node.js';
import { OWN_PRELOAD, PRELOADING_IMAGE, WORKLOAD_IMAGE } from './install/images.js';
import { INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { COMPLETED, gated, HARDENED, hasEnded, PATIENCE, podOf } from './install/pods.js';
import { handovers, overlapping, turnsOf } from './install/turns.js';

let gpubaton;

beforeAll(async () => {
  gpubaton = await installGpubaton({ gpus: [T4], values: { daemon: { quantum: '1s' } } });
}, INSTALL_TIMEOUT_MS);

test('the components come up as pods, each under an account of its own', async () => {
  const pods = await gpubaton.system.list();
  const components = pods.map(({ metadata }) => metadata.labels['app.kubernetes.io/component']);
  expect(components.sort()).toEqual(['daemon', 'scheduler', 'scheduler', 'webhook', 'webhook']);
  expect(new Set(pods.map(({ spec }) => spec.serviceAccountName)).size).toBe(3);
  for (const container of pods.flatMap(({ status }) => status.containerStatuses)) {
    expect(container).toMatchObject({ ready: true, restartCount: 0 });
  }
  const { status } = await waitFor(gpubaton.gpuNode, PATIENCE);
  expect(status.gpus).toMatchObject([{ uuid: gpubaton.gpus.uuids[0], memoryBytes: 16 * GIB, healthy: true }]);
});

async function expectTurns(pods, container = {}) {
  const names = ['first', 'second'];
  const script = gated('--memory 12Gi --steps 150 --kernel-ms 500');
  for (const name of names) await pods.create(podOf(name, { memory: '12Gi' }, script, { container }));
  for (const name of names) await pods.allocated(name);
  await Promise.all(names.map(pods.signal));

  const completed = { phase: 'Succeeded', results: [{ outcome: 'ok', totalMemory: 12 * GIB }] };
  for (const name of names) expect(await pods.ended(name)).toMatchObject(completed);
  const tenants = names.map((name) => `${pods.namespace}/${name}`);
  const turns = turnsOf(await gpubaton.status(), tenants);
  expect(handovers(turns)).toBeGreaterThanOrEqual(2);
  expect(overlapping(turns)).toEqual([]);
  // The GPU's own account: they paged each other out, and their work never interleaved.
  const [gpu] = (await gpubaton.gpus.stats()).gpus;
  expect(gpu.evictedBytes).toBeGreaterThan(0);
  expect(gpu.preemptions).toBe(0);
}

test('two 12 GiB pods take turns on the 16 GiB GPU, named by pod, and their data is right', async () => {
  await expectTurns(gpubaton.pods);
  await gpubaton.pods.clear();
});

test('so do non-root pods with a read-only root, in a restricted namespace', async () => {
  const pods = await gpubaton.addNamespace('restricted', { 'pod-security.kubernetes.io/enforce': 'restricted' });
  await expect(pods.create(podOf('lax', {}, 'true'))).rejects.toThrow('violates PodSecurity');
  await expectTurns(pods, { securityContext: HARDENED });
  expect((await pods.get('first')).spec.volumes.filter(({ hostPath }) => hostPath)).toEqual([]);
  await pods.clear();
});

describe('mapped memory', () => {
  const SCRIPT = gated('--memory 12Gi --mapped --steps 3');
  const copiedOut = async () => (await gpubaton.gpus.stats()).gpus[0].copiedToHostBytes;

  test("is swapped into its pod's reservation", async () => {
    const { pods } = gpubaton;
    const names = ['one', 'other'];
    const before = await copiedOut();
    for (const name of names) {
      const container = { resources: { limits: { memory: '512Mi' } } };
      await pods.create(podOf(name, { memory: '12Gi' }, SCRIPT, { container }));
      await pods.allocated(name);
    }
    expect((await copiedOut()) - before).toBeGreaterThan(8 * GIB);
    await Promise.all(names.map(pods.signal));
    for (const name of names) expect(await pods.ended(name)).toMatchObject(COMPLETED);
    await pods.clear();
  });

  test('stays on the GPU if its cgroup has no room for it, and the crowded neighbour gets an Event', async () => {
    const { pods } = gpubaton;
    // The reservation goes to the default container, so the limit of the main one stays as it is.
    const first = { name: 'first', image: WORKLOAD_IMAGE, command: ['true'] };
    const tight = podOf('tight', { memory: '12Gi' }, SCRIPT, {
      container: { resources: { limits: { memory: '512Mi' } } },
    });
    tight.spec.containers.unshift(first);
    tight.metadata.annotations['kubectl.kubernetes.io/default-container'] = first.name;
    await pods.create(tight);
    const logs = () => gpubaton.cluster.kubectl('logs', 'tight', '--container=main');
    await waitFor(async () => /^ready$/m.test(await logs()), PATIENCE);
    await pods.create(podOf('crowded', { memory: '8Gi' }, gated('--memory 8Gi --steps 1')));
    await pods.allocated('crowded');
    await pods.signal('crowded');
    const events = () => gpubaton.cluster.kubectl('get', 'events', '--field-selector=reason=GPUMemoryCrowded');
    await waitFor(async () => (await events()).includes('pod/crowded'), PATIENCE);
    expect(await pods.ended('crowded')).toMatchObject(COMPLETED);

    await gpubaton.cluster.kubectl('exec', 'tight', '--container=main', '--', 'touch', '/signals/go').catch(() => {});
    await pods.until('tight', hasEnded);
    expect(await logs()).toMatch(/too little host RAM to swap it to[^]*"outcome": ?"ok"/);
    await pods.clear();
  });
});

test("an image's own LD_PRELOAD is loaded beside the library", async () => {
  const { pods } = gpubaton;
  await pods.create(podOf('own', { memory: '2Gi' }, gated('--memory 1Gi'), { container: { image: PRELOADING_IMAGE } }));
  await pods.allocated('own');
  const loaded = await pods.exec('own', 'sh', '-c', 'cat /proc/$(pidof workload)/maps');
  expect(loaded).toContain(OWN_PRELOAD);
  expect(loaded).toContain('libgpubaton.so');
  await pods.signal('own');
  expect(await pods.ended('own')).toMatchObject(COMPLETED);
});

test('a pod that runs as root can replace neither the socket nor the library, and sees no other socket', async () => {
  const { pods } = gpubaton;
  const container = { securityContext: { runAsUser: 0 } };
  await pods.create(podOf('root', { memory: '2Gi' }, gated('--memory 1Gi'), { container }));
  await pods.allocated('root');
  const library = '/opt/gpubaton/lib/libgpubaton.so';
  const socket = '/run/gpubaton/lock.sock';
  for (const command of [
    `rm ${socket}`,
    `chmod 0 ${socket}`,
    `rm ${library}`,
    `touch ${library}`,
    'touch /etc/ld.so.preload',
  ]) {
    await expect(pods.exec('root', ...command.split(' '))).rejects.toThrow('Read-only file system');
  }
  expect((await pods.exec('root', 'sh', '-c', 'echo /run/gpubaton*/*')).trim()).toBe(socket);
  await pods.signal('root');
  expect(await pods.ended('root')).toMatchObject(COMPLETED);
});

test("the image's nvsharectl changes the daemon's settings", async () => {
  const [{ metadata }] = await gpubaton.component('daemon');
  await gpubaton.system.exec(metadata.name, 'nvsharectl', '-T', '7', '--anti-thrash=on');
  expect((await gpubaton.status()).settings).toMatchObject({ quantumMs: 7000, antiThrash: 'on' });
  await gpubaton.system.exec(metadata.name, 'gpubaton', 'ctl', '--quantum=1s', '--anti-thrash=auto');
});

test('an assignment cannot be forged, or changed later', async () => {
  const { pods } = gpubaton;
  const forged = podOf('forged', { memory: '1Gi', assigned: gpubaton.gpus.uuids[0] }, 'true');
  const admitted = await pods.dryRun(forged).catch((error) => expect(error.message).toContain('gpubaton.io/assigned'));
  expect(admitted?.metadata.annotations['gpubaton.io/assigned']).toBeUndefined();

  await pods.run(podOf('honest', { memory: '1Gi' }, 'true'));
  const change = { metadata: { annotations: { 'gpubaton.io/assigned': 'GPU-other' } } };
  await expect(pods.patch('honest', change)).rejects.toThrow('gpubaton.io/assigned');
});

test("the daemon's token writes its own GPUNode and no other", async () => {
  const [{ metadata, spec }] = await gpubaton.component('daemon');
  const binding = ['--bound-object-kind=Pod', `--bound-object-name=${metadata.name}`];
  const token = (await gpubaton.kubectl('create', 'token', spec.serviceAccountName, ...binding)).trim();
  const write = (verb, object) =>
    gpubaton.cluster.machine.output(
      'kubectl',
      [`--token=${token}`, verb, '--validate=false', '--dry-run=server', '-f-'],
      {
        input: JSON.stringify(object),
      },
    );
  const own = await gpubaton.gpuNode();
  expect(await write('replace', own)).toContain(NODE_NAME);
  await expect(write('create', { ...own, metadata: { name: 'other-node' } })).rejects.toThrow(
    'ValidatingAdmissionPolicy',
  );
});

test("another pod reaches the scheduler's probes, but not its extender", async () => {
  const [{ spec, status }] = await gpubaton.component('scheduler');
  const extender = spec.containers.find(({ name }) => name === 'extender');
  const { port } = extender.readinessProbe.httpGet;
  const probes = extender.ports?.find(({ name }) => name === port)?.containerPort ?? port;
  const script = [`${probes}/readyz`, '8888/scores']
    .map((target) => `wget -q -O /dev/null http://${status.podIP}:${target} && echo reached ${target}`)
    .join('; ');
  const { logs } = await gpubaton.pods.run(podOf('neighbour', {}, script));
  expect(logs.match(/^reached .*/gm)).toEqual([`reached ${probes}/readyz`]);
  expect(logs).toContain('Connection refused');
});

describe('without gpubaton', () => {
  const shared = podOf('shared', { memory: '1Gi' }, 'true');

  test('while the webhook is down, only pods that opt in are refused, and it can start again', async () => {
    await gpubaton.kubectl('scale', 'deployment/gpubaton-webhook', '--replicas=0');
    const refusal = () => gpubaton.pods.dryRun(shared).then(() => '', String);
    expect(await waitFor(refusal, PATIENCE)).toContain('failed calling webhook');
    expect(await gpubaton.pods.run(podOf('bystander', {}, 'true'))).toMatchObject({ phase: 'Succeeded' });
    await gpubaton.kubectl('scale', 'deployment/gpubaton-webhook', '--replicas=2');
    await gpubaton.rolledOut();
  });

  test('helm uninstall leaves nothing that blocks a pod', async () => {
    await gpubaton.helm('uninstall', 'gpubaton', '--wait');
    const admission = [
      'mutatingwebhookconfigurations',
      'validatingwebhookconfigurations',
      'validatingadmissionpolicies',
      'validatingadmissionpolicybindings',
    ];
    expect(await gpubaton.kubectl('get', admission.join(), '--output=name')).toBe('');
    await waitFor(async () => (await gpubaton.kubectl('get', 'all,secrets', '--output=name')) === '', PATIENCE);

    for (const pod of [shared, podOf('plain', {}, 'true')]) {
      expect(await gpubaton.pods.run(pod)).toMatchObject({ phase: 'Succeeded' });
    }
    expect((await gpubaton.pods.get('shared')).spec.schedulerName).toBe('default-scheduler');
  });
});
