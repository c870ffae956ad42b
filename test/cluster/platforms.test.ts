// One node under NVIDIA's own runtime, set up as each platform does in turn. install.test.ts has the toolkit's defaults.
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { Claims } from './dra/claims.js';
import { NODE_NAME } from './harness/control-plane.js';
import { GIB, L4, T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, installGpubaton, NAMESPACE } from './install/installation.js';
import { PLATFORMS } from './install/platforms.js';
import { assignedTo, COMPLETED, gated, HARDENED, PATIENCE, podOf, workload } from './install/pods.js';
import { preparePyTorch } from './install/pytorch.js';
import { handovers, overlapping, turnsOf } from './install/turns.js';

const BRIEF = '--memory 1Gi --steps 2';
const ON_T4 = { memory: '10Gi', 'gpu-model': 'T4' };
const ON_L4 = { memory: '2Gi', 'gpu-model': 'L4' };
const PRIVILEGED = { securityContext: { privileged: true } };
/** These only make a change of platform quicker, and turns shorter. */
const QUICK = { webhook: { replicas: 1 }, scheduler: { replicas: 1 }, daemon: { quantum: '1s' } };

let gpubaton, pods, t4, l4, pyTorchPod;

beforeAll(async () => {
  pyTorchPod = await preparePyTorch();
  // As on many hosts, the minor numbers are not the GPUs' indexes.
  gpubaton = await installGpubaton({
    gpus: [
      { ...T4, minor: 3 },
      { ...L4, minor: 0 },
    ],
    platform: 'operator',
  });
  ({ pods } = gpubaton);
  [t4, l4] = gpubaton.gpus.uuids;
}, INSTALL_TIMEOUT_MS);

afterEach(() => pods.clear());

async function moveTo(platform, values = {}) {
  await gpubaton.node.setPlatform(platform);
  await gpubaton.reconfigure({ ...QUICK, ...PLATFORMS[platform].values, ...values });
  await gpubaton.rolledOut();
  await waitFor(async () => (await gpubaton.status()).gpus.length === 2, PATIENCE);
}

/** Resolves to what `action` resolves to, and the GPUs on which kernels ran meanwhile. */
async function usedBy(action) {
  const before = (await gpubaton.gpus.stats()).gpus;
  const result = await action();
  const used = (await gpubaton.gpus.stats()).gpus.filter(({ kernels }, index) => kernels > before[index].kernels);
  return { ...result, used: used.map(({ uuid }) => uuid) };
}

/** It works on one GPU, and then fails to find a second. */
const ONE_GPU_ONLY = `${workload(BRIEF)} && ! ${workload(`${BRIEF} --devices 2`)}`;
const onlyOn = (uuid) => ({ phase: 'Succeeded', used: [uuid] });

/** Two pods that have allocated, and work after the signal, take turns on the T4 and keep their data. */
async function expectTurns(names) {
  for (const name of names) expect(assignedTo(await pods.allocated(name))).toBe(t4);
  // While they were still allocating they fitted together, and so could run together.
  const [[before], since] = [(await gpubaton.gpus.stats()).gpus, Date.now()];
  await Promise.all(names.map(pods.signal));
  for (const name of names) expect(await pods.ended(name)).toMatchObject(COMPLETED);
  const turns = turnsOf(
    await gpubaton.status(),
    names.map((name) => `default/${name}`),
  ).filter(({ start }) => start >= since);
  expect(handovers(turns)).toBeGreaterThanOrEqual(2);
  expect(overlapping(turns)).toEqual([]);
  const [after] = (await gpubaton.gpus.stats()).gpus;
  expect(after.evictedBytes - before.evictedBytes).toBeGreaterThan(4 * GIB);
  expect(after.preemptions).toBe(before.preemptions);
}

function testSharing(platform) {
  test('two 10 GiB workloads take turns on the 16 GiB GPU', async () => {
    const names = [`${platform}-first`, `${platform}-second`];
    const script = gated('--memory 10Gi --steps 100 --kernel-ms 500');
    for (const name of names)
      await pods.create(podOf(name, ON_T4, script, { container: { securityContext: HARDENED } }));
    await expectTurns(names);
  });

  test('a pod uses its assigned GPUs alone, even if it is privileged and picks one by index', async () => {
    expect(await usedBy(() => pods.run(podOf('plain', ON_L4, ONE_GPU_ONLY)))).toMatchObject(onlyOn(l4));
    const script = `${ONE_GPU_ONLY} && export CUDA_VISIBLE_DEVICES=0 && ${ONE_GPU_ONLY} && test -c /dev/nvidia3`;
    const privileged = podOf('privileged', ON_L4, script, { container: PRIVILEGED });
    expect(await usedBy(() => pods.run(privileged))).toMatchObject(onlyOn(l4));
    const both = podOf('both', { memory: '2Gi', gpus: '2' }, workload(`${BRIEF} --devices 2`));
    expect(await usedBy(() => pods.run(both))).toMatchObject({ ...COMPLETED, used: [t4, l4] });
  });
}

function testCounted(spec) {
  test('a pod that asks by count gets one GPU, even if it is privileged', async () => {
    for (const [name, container] of Object.entries({ counted: {}, 'counted-privileged': PRIVILEGED })) {
      const resources = { limits: { 'nvshare.com/gpu': 1 } };
      const pod = podOf(name, {}, ONE_GPU_ONLY, { container: { ...container, resources }, spec });
      expect(await usedBy(() => pods.run(pod))).toMatchObject({ phase: 'Succeeded', used: [expect.any(String)] });
      expect(turnsOf(await gpubaton.status(), [`default/${name}`])).not.toEqual([]);
    }
  });
}

function testClaims(platform, spec) {
  test('a container gets the GPU of each of its claims', async () => {
    await moveTo(platform, { mode: 'dra' });
    const claims = new Claims(gpubaton, pods);
    const run = async (file, script, name) => {
      const objects = claims
        .example(file, script)
        .filter(({ kind, metadata }) => kind !== 'Pod' || metadata.name === name);
      Object.assign(objects.at(-1).spec, spec);
      await claims.applyObjects(...objects);
      return pods.ended(name);
    };
    expect(await usedBy(() => run('selectors', ONE_GPU_ONLY, 'by-memory'))).toMatchObject(onlyOn(l4));
    const both = await usedBy(() => run('two-claims', workload(`${BRIEF} --devices 2`), 'two-claims'));
    expect(both).toMatchObject({ ...COMPLETED, used: [t4, l4] });
    await claims.clear();
  });
}

const COUNTED = { nvshare: { enabled: true } };

describe('under the GPU Operator', () => {
  beforeAll(async () => {
    const [{ metadata }] = await gpubaton.component('daemon');
    await gpubaton.system.exec(metadata.name, 'gpubaton', 'ctl', '--quantum=1s');
  });

  test('two pods that each train with 10 GiB in PyTorch take turns on the 16 GiB GPU, and keep their data', async () => {
    const names = ['pytorch-first', 'pytorch-second'];
    for (const name of names) await pods.create(pyTorchPod(name, { ...ON_T4, memory: '11Gi' }, '--gib 10 --steps 60'));
    await expectTurns(names);
    for (const name of names) {
      const [{ peakMemory, totalMemory }] = await pods.results(name);
      expect([peakMemory > 10 * GIB, totalMemory]).toEqual([true, 11 * GIB]);
    }
  });

  testSharing('operator');

  test('a sharing pod tolerates the usual taint, and no other pod does', async () => {
    await gpubaton.kubectl('taint', 'node', NODE_NAME, 'nvidia.com/gpu=present:NoSchedule');
    try {
      await pods.create(podOf('other', {}, 'true'));
      expect(await pods.refusal('other')).toContain('untolerated taint');
      expect(await pods.run(podOf('sharing', ON_L4, workload(BRIEF)))).toMatchObject(COMPLETED);
    } finally {
      await gpubaton.kubectl('taint', 'node', NODE_NAME, 'nvidia.com/gpu-');
    }
  });

  test('the device names are guarded, and an extender that writes none cannot bind a pod with several GPUs', async () => {
    await pods.create(podOf('unbound', { memory: '2Gi', gpus: '2' }, 'true', { spec: { schedulerName: 'nobody' } }));
    for (const key of ['gpubaton.io/assigned-devices', 'gpubaton.io/assigned-prefix']) {
      await expect(pods.patch('unbound', { metadata: { annotations: { [key]: 'all' } } })).rejects.toThrow(key);
    }
    const bind = (user, annotations) => {
      const binding = {
        apiVersion: 'v1',
        kind: 'Binding',
        metadata: { name: 'unbound', annotations },
        target: { name: NODE_NAME },
      };
      const args = ['create', `--as=${user}`, '--raw=/api/v1/namespaces/default/pods/unbound/binding', '-f-'];
      return gpubaton.cluster.machine.output('kubectl', args, { input: JSON.stringify(binding) });
    };
    await expect(bind('system:kube-scheduler', { 'gpubaton.io/assigned-devices': 'all' })).rejects.toThrow(
      "only gpubaton's extender",
    );
    const extender = `system:serviceaccount:${NAMESPACE}:gpubaton-scheduler`;
    await expect(bind(extender, { 'gpubaton.io/assigned': `${t4},${l4}` })).rejects.toThrow(
      'waits until the extender is upgraded',
    );
  });

  describe('in pods that set the class', () => {
    beforeAll(() => moveTo('operator', COUNTED));
    testCounted({ runtimeClassName: 'nvidia' });
    testClaims('operator', { runtimeClassName: 'nvidia' });
  });
});

describe.each(['bottlerocket', 'gke'])('on %s', (platform) => {
  beforeAll(() => moveTo(platform, COUNTED));
  testSharing(platform);
  testCounted({});
  testClaims(platform, {});
});
