// What the doctor makes of pods that did not start, and of nodes without a GPU, read from a fake API server.
import { beforeEach, describe, expect, test } from '@jest/globals';
import { checkCluster } from '../../../src/tools/doctor/cluster/checks.js';
import { gatherCluster } from '../../../src/tools/doctor/cluster/gather.js';
import { connect } from '../../../src/kube/client.js';
import { refusal, startFakeApiServer } from '../../support/fake-api-server.js';
import { ended, putInstallation, UNRESOLVABLE, UUID } from './cluster-objects.js';

let api;
beforeEach(async () => {
  api = await startFakeApiServer();
  putInstallation(api);
});

async function judged(name = 'pod-starts') {
  const client = await connect({ kubeconfig: api.kubeconfig });
  const facts = await gatherCluster(client, { namespace: 'gpubaton', podNamespace: 'default' });
  const findings = checkCluster(facts).filter(({ check }) => check === name);
  return findings.map(({ status, message, fix }) => `${status}: ${message} -> ${fix}`).join('\n');
}

function putPod(name, status, { resource = 'gpubaton.io/gpu', created = '2026-01-01T00:00:00Z', ...spec } = {}) {
  const containers = [{ resources: { limits: { [resource]: '1' } } }];
  const metadata = { uid: name, creationTimestamp: created };
  api.put(`/api/v1/namespaces/n/pods/${name}`, { metadata, spec: { nodeName: 'a', containers, ...spec }, status });
}

const waiting = (reason, message, lastState = {}) => ({
  phase: 'Running',
  containerStatuses: [{ state: { waiting: { reason, message } }, lastState }],
});
const RUNNING = { phase: 'Running', containerStatuses: [{ state: { running: {} } }] };
const failedBefore = { terminated: { reason: 'StartError', message: UNRESOLVABLE } };

describe('pods that did not start', () => {
  test.each([
    [
      ended('StartError', UNRESOLVABLE),
      /^fail: n\/p failed to start: .*bare UUID.*-> .*deviceNames=auto.*kubectl -n n delete pod p/,
    ],
    [waiting('CrashLoopBackOff', 'back-off 5m0s', failedBefore), /^fail: .*bare UUID/],
    [
      { phase: 'Pending', initContainerStatuses: ended('StartError', UNRESOLVABLE).containerStatuses },
      /^fail: .*bare UUID/,
    ],
    [
      waiting(
        'RunContainerError',
        `nvidia-container-cli: device error: runtime.nvidia.com/gpu=${UUID}: unknown device`,
      ),
      /^fail: .*-> set deviceNames=uuid/,
    ],
    [
      ended('StartError', `nvidia-container-cli: device error: ${UUID}: unknown device`),
      /^fail: .*no longer has the GPU/,
    ],
    [
      waiting('CreateContainerError', `unresolvable CDI devices nvidia.com/gpu=${UUID}`),
      /^fail: .*nvidia-ctk cdi generate/,
    ],
    [
      ended('StartError', 'initialization error: nvml error:\ndriver not loaded'),
      /^fail: .*cannot use the node's driver/,
    ],
    [
      {
        phase: 'Failed',
        reason: 'UnexpectedAdmissionError',
        message: 'Allocate failed due to no healthy devices present',
      },
      /^fail: .*offered the kubelet no healthy GPU/,
    ],
    [
      ended('StartError', `${'x'.repeat(9999)} \x1b[2Jnew`),
      /^fail: .*not one that .*\(StartError: …x{300,400} \?\[2Jnew\)/,
    ],
    [ended('StartError', 'requirement error: unsatisfied condition: cuda>=13.0'), /^warn: .*newer CUDA/],
    [ended('StartError', 'exec: "pyhton": executable file not found in $PATH'), /^ok/],
    [ended('Error', UNRESOLVABLE), /^ok/],
    [waiting('CrashLoopBackOff', '', { terminated: { reason: 'OOMKilled' } }), /^ok/],
    [waiting('ImagePullBackOff', ''), /^ok/],
    [{ phase: 'Running', containerStatuses: [{ state: { running: {} }, lastState: failedBefore }] }, /^ok/],
  ])('case %#', async (status, expected) => {
    putPod('p', status);
    expect(await judged()).toMatch(expected);
  });

  test("a missing sandbox shows only in the pod's own events, and cannot be passed without them", async () => {
    const message = 'failed to get sandbox runtime: no runtime for "nvidia" is configured';
    const putEvent = (uid) =>
      api.put('/api/v1/namespaces/n/events/e', {
        type: 'Warning',
        reason: 'FailedCreatePodSandBox',
        message,
        involvedObject: { kind: 'Pod', uid },
      });
    putPod('p', { ...waiting('ContainerCreating', ''), phase: 'Pending' });
    putEvent('its predecessor');
    expect(await judged()).toMatch(/^ok/);
    putEvent('p');
    expect(await judged()).toMatch(/^fail: .*lacks the handler/);
    api.before = ({ path }) => {
      if (path.endsWith('/events')) throw refusal(403, 'Forbidden');
    };
    expect(await judged()).toMatch(/^unknown: .*may not list events/);
  });

  test('an ended pod is only a warning once a newer one has started on its node', async () => {
    const created = '2026-02-01T00:00:00Z';
    for (const name of ['p', 'q']) putPod(name, ended('StartError', UNRESOLVABLE));
    putPod('older', RUNNING, { created: '2025-01-01T00:00:00Z' });
    putPod('elsewhere', RUNNING, { created, nodeName: 'b' });
    expect(await judged()).toMatch(/^fail: n\/p, n\/q failed to start[^\n]*$/);
    putPod('newer', RUNNING, { created });
    expect(await judged()).toMatch(/^warn: n\/p, n\/q .*To clear this, delete these pods/);
  });

  test('a counted resource is ours only where the daemon offers it', async () => {
    putPod('here', ended('StartError', UNRESOLVABLE), { resource: 'nvidia.com/gpu' });
    putPod('there', ended('StartError', UNRESOLVABLE), { resource: 'nvidia.com/gpu', nodeName: 'b' });
    expect(await judged()).toMatch(/^ok/);
    putInstallation(api, { daemonArgs: ['--time-slicing-config=/x'] });
    expect(await judged()).toMatch(/^fail: n\/here failed/);
  });

  test('a claim is ours by its class, even after it has gone with its pod', async () => {
    putInstallation(api, { daemonArgs: ['--dra'] });
    for (const [name, deviceClassName] of Object.entries({ gpu: 'gpu.gpubaton.io', nic: 'nic.example.com' })) {
      const spec = { devices: { requests: [{ exactly: { deviceClassName } }] } };
      api.put(`/apis/resource.k8s.io/v1/namespaces/n/resourceclaimtemplates/${name}`, { spec: { spec } });
      putPod(name, ended('StartError', 'x'), {
        resource: 'cpu',
        resourceClaims: [{ resourceClaimTemplateName: name }],
      });
    }
    expect(await judged()).toMatch(/^fail: n\/gpu failed/);
  });
});

describe('a daemon that sees no GPU', () => {
  const BOTTLEROCKET = { osImage: 'Bottlerocket OS 1.40.0 (aws-k8s-1.33-nvidia)' };
  const GKE = { labels: { 'cloud.google.com/gke-accelerator': 'nvidia-l4' } };
  const OPERATOR = { labels: { 'nvidia.com/gpu.deploy.container-toolkit': 'true' } };

  test.each([
    [BOTTLEROCKET, true, /^fail: no GPU is seen on a: Bottlerocket.* -> set gpuBy=volume-mounts$/],
    [{ ...BOTTLEROCKET, gpuBy: 'volume-mounts' }, true, /^$/],
    [{ ...BOTTLEROCKET, uuid: UUID }, true, /^$/],
    [{ ...BOTTLEROCKET, daemonArgs: ['--dra', '--dra-gpu-by=cdi'] }, true, /-> set gpuBy=volume-mounts$/],
    [GKE, false, /^fail: .*GKE.* -> set gpuBy=device-nodes$/],
    [{ ...GKE, daemonSpec: { runtimeClassName: 'nvidia' } }, false, /device-nodes, and leave runtimeClassName empty$/],
    [{ labels: { ...GKE.labels, ...OPERATOR.labels } }, true, /-> set runtimeClassName=nvidia$/],
    [OPERATOR, false, /NRI plugin.* -> set gpuBy=cdi$/],
    [{}, true, /^$/],
  ])('on %j', async (node, hasClass, expected) => {
    putInstallation(api, { uuid: '', ...node });
    if (hasClass) api.put('/apis/node.k8s.io/v1/runtimeclasses/nvidia');
    expect(await judged('platform')).toMatch(expected);
  });

  test("a daemon that has its GPU from the node's own plugin does not vouch for sharing pods", async () => {
    const containers = [{ name: 'daemon', resources: { limits: { 'nvidia.com/gpu': '1' } } }];
    putInstallation(api, { ...GKE, daemonSpec: { containers } });
    expect(await judged('platform')).toMatch(
      /^warn: sharing pods may start without a GPU on a: .*-> set gpuBy=device-nodes/,
    );
  });

  test('a daemon that is not Ready does not vouch for the GPUs that were published before it', async () => {
    putInstallation(api, GKE);
    const conditions = [{ type: 'Ready', status: 'False' }];
    api.patch('/api/v1/namespaces/gpubaton/pods/gpubaton-daemon-a', { status: { conditions } });
    expect(await judged('platform')).toMatch(/^fail: .*-> set gpuBy=device-nodes$/);
  });

  test('the other checks do not advise another setting', async () => {
    putInstallation(api, { uuid: '', ...BOTTLEROCKET });
    api.put('/apis/node.k8s.io/v1/runtimeclasses/nvidia');
    for (const check of ['runtime-class', 'gpus']) expect(await judged(check)).toMatch(/-> set gpuBy=volume-mounts$/);
  });
});
