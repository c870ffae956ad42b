// The probe and `helm test` on each platform, with the right setting and with a wrong one, under NVIDIA's own runtime.
import { writeFileSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { doctor, doctorUntil, healthy, helmTest, probe } from './install/doctor.js';
import { L4, T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { PLATFORMS } from './install/platforms.js';
import { hasEnded, PATIENCE, podOf } from './install/pods.js';

const QUICK = { webhook: { replicas: 1 }, scheduler: { replicas: 1 } };
const OPERATOR_LABEL = 'nvidia.com/gpu.deploy.container-toolkit';
const PASSED = /saw only GPU-\S+, allocated, took the lock, and was held to its 256Mi/;

let gpubaton, osRelease;

beforeAll(async () => {
  gpubaton = await installGpubaton({ gpus: [T4, L4], platform: 'operator', values: QUICK });
  await gpubaton.kubectl('label', 'node', NODE_NAME, `${OPERATOR_LABEL}=true`);
  // The kubelet reads its osImage from this file, which is replaced in the node's own mount namespace only.
  osRelease = gpubaton.cluster.machine.path('os-release');
  writeFileSync(osRelease, 'PRETTY_NAME="Linux"\n');
  await gpubaton.cluster.machine.output('mount', ['--no-mtab', '--bind', osRelease, '/etc/os-release']);
}, INSTALL_TIMEOUT_MS);

async function moveTo(platform, osImage = 'Linux') {
  writeFileSync(osRelease, `PRETTY_NAME="${osImage}"\n`);
  await gpubaton.kubectl('label', 'node', NODE_NAME, `${OPERATOR_LABEL}-`);
  await gpubaton.node.setPlatform(platform);
  await waitFor(
    async () => (await gpubaton.get(`/api/v1/nodes/${NODE_NAME}`)).status.nodeInfo.osImage === osImage,
    PATIENCE,
  );
}

async function configure(values) {
  await gpubaton.reconfigure({ ...QUICK, ...values });
  await gpubaton.rolledOut();
}

async function expectPass(platform) {
  await configure(PLATFORMS[platform].values);
  await healthy(gpubaton);
  const { faults, of } = await probe(gpubaton);
  expect([faults, of('probe').message]).toEqual([{}, expect.stringMatching(PASSED)]);
}

/** With the chart's defaults, the daemon gets no GPU on these platforms. */
async function expectDefaultsToFail(cause, setting) {
  await gpubaton.reconfigure(QUICK);
  await gpubaton.kubectl('delete', 'pods', '--selector=app.kubernetes.io/component=daemon');
  await gpubaton.kubectl('rollout', 'status', 'deployment/gpubaton-webhook');
  await doctorUntil(gpubaton, ({ faults }) => faults.platform && (faults.gpus ?? faults['device-plugin']));
  const { code, of } = await probe(gpubaton, '--timeout=5s');
  expect(of('platform')).toMatchObject({
    status: 'fail',
    message: expect.stringContaining(cause),
    fix: `set ${setting}`,
  });
  expect(of('probe')).toMatchObject({ status: 'fail', fix: expect.stringContaining(`set ${setting}, since`) });
  expect(code).toBe(2);
}

test('under the GPU Operator, helm test passes, shows its report, and leaves no rights behind', async () => {
  await healthy(gpubaton);
  const { output, ...rest } = await helmTest(gpubaton);
  expect(output).toMatch(PASSED);
  expect(output).toContain('0 warnings, 0 failed, 0 not checked');
  expect(rest).toEqual({ code: 0, left: ['pod/gpubaton-test'] });
});

test('under the GPU Operator with bare UUIDs, helm test fails, and the doctor names a pod that did not start', async () => {
  await configure({ ...PLATFORMS.operator.values, deviceNames: 'uuid' });
  await healthy(gpubaton);
  const { output, ...rest } = await helmTest(gpubaton);
  expect(output).toMatch(/^fail +probe .*bare UUID.*unresolvable CDI devices.*\n.*deviceNames=auto/m);
  expect(rest).toEqual({ code: 1, left: ['pod/gpubaton-test'] });

  await gpubaton.pods.create(podOf('job', { memory: '1Gi' }, 'true'));
  await gpubaton.pods.until('job', hasEnded);
  const { faults, of } = await doctor(gpubaton);
  expect(faults).toEqual({ 'pod-starts': 'fail' });
  expect(of('pod-starts').message).toMatch(/^default\/job failed to start: .*bare UUID/);
  await gpubaton.pods.clear();
});

test('under the GPU Operator without the runtime class', async () => {
  await expectDefaultsToFail('GPU Operator', 'runtimeClassName=nvidia');
});

test('on Bottlerocket', async () => {
  await moveTo('bottlerocket', 'Bottlerocket OS 1.40.0 (aws-k8s-1.33-nvidia)');
  await expectDefaultsToFail('Bottlerocket', 'gpuBy=volume-mounts');
  await expectPass('bottlerocket');
});

test("with the toolkit's packages and GKE's setting, every other check passes and the pod has no driver", async () => {
  await moveTo('toolkit');
  await gpubaton.kubectl('label', 'node', NODE_NAME, 'nvidia.com/gpu.present=true');
  await configure({
    gpuBy: 'device-nodes',
    driverDir: '/run/no-driver/nvidia',
    daemon: { libraryDir: '/opt/gpubaton/other' },
  });
  await healthy(gpubaton);
  const { faults, of } = await probe(gpubaton);
  expect(faults).toEqual({ probe: 'fail' });
  expect(of('probe')).toMatchObject({
    message: expect.stringContaining('no libcuda'),
    fix: expect.stringContaining('needs gpuBy=env'),
  });
});

test('on GKE', async () => {
  await moveTo('gke');
  await expectDefaultsToFail('GKE', 'gpuBy=device-nodes');
  await expectPass('gke');
});
