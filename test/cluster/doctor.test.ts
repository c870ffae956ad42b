// A real installation, broken on purpose in one way after another, and fixed as the doctor says.
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { doctor, doctorUntil, healthy, helmTest, probe } from './install/doctor.js';
import { GIB } from './install/gpu-node.js';
import { nameOf } from './install/images.js';
import { CHART, INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { PATIENCE, podOf } from './install/pods.js';
import { PRODUCT_IMAGE } from './install/product-image.js';

let gpubaton;

beforeAll(async () => {
  const values = { webhook: { replicas: 1 }, scheduler: { replicas: 1 } };
  gpubaton = await installGpubaton({ gpus: [{ model: 'Tesla T4', memory: 2 * GIB }], values });
}, INSTALL_TIMEOUT_MS);

const patch = (object, ...steps) =>
  gpubaton.kubectl('patch', object, '--type=json', `--patch=${JSON.stringify(steps)}`);
const followFix = ({ fix }) => gpubaton.cluster.kubectl(...fix.split(' ').slice(1));

test('a sound installation passes every check, and the dry runs leave no pod', async () => {
  const report = await healthy(gpubaton);
  expect(report).toMatchObject({ code: 0, about: { namespace: 'gpubaton', mode: 'annotations' } });
  expect(report.of('admission').message).toBe('a dry-run pod in default was injected, and goes to gpubaton-scheduler');
  expect(await gpubaton.pods.list()).toEqual([]);
  expect((await doctor(gpubaton, undefined, '--gpubaton-namespace', 'default')).faults).toEqual({
    installation: 'fail',
  });
});

test('the probe passes in a restricted namespace, and neither passes nor fails on a node that takes no pod', async () => {
  const pods = await gpubaton.addNamespace('strict', { 'pod-security.kubernetes.io/enforce': 'restricted' });
  const report = await probe(gpubaton, '--namespace=strict', `--node=${NODE_NAME}`);
  expect([report.faults, report.of('probe').message]).toEqual([{}, expect.stringContaining('took the lock')]);

  await gpubaton.kubectl('cordon', NODE_NAME);
  const crowded = await probe(gpubaton, '--namespace=strict', '--timeout=5s');
  await gpubaton.kubectl('uncordon', NODE_NAME);
  expect([crowded.code, crowded.faults]).toEqual([3, { probe: 'unknown' }]);
  expect(await pods.list()).toEqual([]);
});

test('for a user without rights, nothing passes', async () => {
  await gpubaton.cluster.addServiceAccount('nobody', []);
  const { code, findings, of } = await doctor(gpubaton, 'nobody');
  expect(findings.filter(({ status }) => status !== 'unknown')).toEqual([]);
  expect(of('admission').message).toBe('not checked: you may not create pods in default, even as a dry run');
  expect(code).toBe(3);
});

test('the image tests a GPU, with the driver that the runtime gives it and none of its own', async () => {
  const script = 'ls /usr/local/lib/gpubaton/build/native; gpubaton doctor --gpu; gpubaton doctor --host';
  const env = [{ name: 'NVIDIA_VISIBLE_DEVICES', value: 'all' }];
  const container = { image: nameOf(PRODUCT_IMAGE), imagePullPolicy: 'Never', env };
  await gpubaton.pods.create(podOf('accept', {}, script, { container }));
  await waitFor(async () => (await gpubaton.pods.get('accept')).status.phase === 'Failed', PATIENCE);
  const logs = await gpubaton.pods.logs('accept');
  expect(logs).toMatch(/^libgpubaton.so\nworkload\n/);
  expect(logs).toMatch(/^driver library: \/usr\/lib\S*\/libcuda\.so/m);
  expect(logs).toMatch(/^ok +data +2 processes/m);
  expect(logs).toMatch(/^ok +eviction +256Mi/m);
  expect(logs).toMatch(/^fail +daemon +no daemon is listening/m);
});

test('a CRD from an older release', async () => {
  const path = '/spec/versions/0/schema/openAPIV3Schema/properties/status/properties/usage';
  await patch('crd/gpunodes.gpubaton.io', { op: 'remove', path });
  const { code, faults, of } = await doctor(gpubaton);
  expect([code, faults]).toEqual([2, { crd: 'fail' }]);
  expect(of('crd').message).toContain('silently drops .status.usage');
  await gpubaton.kubectl('apply', '--server-side', '--force-conflicts', '-f', join(CHART, 'crds'));
});

test("a Pod Security level that refuses the daemon's next pod", async () => {
  await gpubaton.kubectl('label', 'namespace/gpubaton', 'pod-security.kubernetes.io/enforce=baseline');
  const report = await doctorUntil(gpubaton, ({ code }) => code === 2);
  expect(report.faults).toEqual({ 'pod-security': 'fail' });
  await followFix(report.of('pod-security'));
});

test('a GPU that fails', async () => {
  await gpubaton.gpus.fail(0);
  expect((await doctorUntil(gpubaton, ({ faults }) => faults.gpus)).of('gpus').message).toContain('GPU 0 of');
  await gpubaton.gpus.recover(0);
});

test('a webhook that is down, with a wiped caBundle, and a scheduler that is down', async () => {
  await gpubaton.kubectl('scale', 'deployment/gpubaton-webhook', 'deployment/gpubaton-scheduler', '--replicas=0');
  await waitFor(async () => (await gpubaton.system.list('app.kubernetes.io/component=webhook')).length === 0, PATIENCE);
  await patch('mutatingwebhookconfiguration/gpubaton', { op: 'remove', path: '/webhooks/1/clientConfig/caBundle' });
  const report = await doctor(gpubaton);
  expect(report.faults).toMatchObject({ webhook: 'fail', certificate: 'fail', admission: 'fail', scheduler: 'fail' });
  expect(report.of('certificate').message).toContain('the caBundle of opted-in.gpubaton.io does not trust');
  await followFix(report.of('webhook'));
  await followFix(report.of('scheduler'));
  await healthy(gpubaton);
});

test('a selector that keeps the webhook from pods, which only the dry run shows', async () => {
  const selector = { matchLabels: { never: 'set' } };
  await patch('mutatingwebhookconfiguration/gpubaton', {
    op: 'add',
    path: '/webhooks/1/namespaceSelector',
    value: selector,
  });
  expect((await doctorUntil(gpubaton, ({ code }) => code === 2)).faults).toEqual({ admission: 'fail' });
});

test('in DRA mode: sound, then with no device class and a runtime class that does not exist', async () => {
  await gpubaton.helm('uninstall', 'gpubaton', '--wait');
  await gpubaton.install({ mode: 'dra' });
  const sound = await healthy(gpubaton);
  expect([sound.about.mode, sound.of('slices')?.status, sound.of('webhook')]).toEqual(['dra', 'ok', undefined]);

  await gpubaton.node.generateCdiSpec();
  const tested = await helmTest(gpubaton);
  expect(tested.output).toMatch(/^ok +probe .* held to its 256Mi$/m);
  expect(tested).toMatchObject({ code: 0, left: ['pod/gpubaton-test'] });
  await waitFor(async () => (await gpubaton.kubectl('get', 'resourceclaims', '--output=name')) === '', PATIENCE);

  await gpubaton.kubectl('delete', 'deviceclass/gpu.gpubaton.io');
  await patch('daemonset/gpubaton-daemon', {
    op: 'add',
    path: '/spec/template/spec/runtimeClassName',
    value: 'missing',
  });
  const { faults } = await doctorUntil(gpubaton, ({ faults }) => faults.daemons === 'fail');
  expect(faults).toMatchObject({ 'device-class': 'fail', 'runtime-class': 'fail' });
});
