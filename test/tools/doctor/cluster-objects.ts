// Objects as the API server gives them, for the doctor's tests.
import { GiB } from '../../../src/model/size.js';

export const UUID = 'GPU-01234567-89ab-cdef-0123-456789abcdef';
/** From containerd with NVIDIA's runtime, set up as the GPU Operator does. */
export const UNRESOLVABLE = `failed to create containerd task: failed to create shim task: OCI runtime create failed: could not apply required modification to OCI specification: error modifying OCI spec: failed to inject CDI devices: unresolvable CDI devices management.nvidia.com/gpu=${UUID}`;

const templateOf = (container, spec = {}) => ({ spec: { template: { spec: { containers: [container], ...spec } } } });

/** Puts enough of an installation with one node on a fake API server. Without `uuid`, its daemon sees no GPU. */
export function putInstallation(
  api,
  { uuid = UUID, gpuBy = 'env', daemonArgs = [], daemonSpec = {}, labels = {}, osImage = 'Debian' } = {},
) {
  const apps = '/apis/apps/v1/namespaces/gpubaton';
  api.put(
    `${apps}/daemonsets/gpubaton-daemon`,
    templateOf({ name: 'daemon', image: 'r/gpubaton:1', args: daemonArgs }, daemonSpec),
  );
  api.put(`${apps}/deployments/gpubaton-webhook`, templateOf({ name: 'webhook', args: [`--gpu-by=${gpuBy}`] }));
  api.put(`${apps}/deployments/gpubaton-extender`, templateOf({ name: 'extender' }));
  api.put('/api/v1/namespaces/gpubaton/pods/gpubaton-daemon-a', {
    metadata: { labels: { 'app.kubernetes.io/name': 'gpubaton' } },
    spec: { nodeName: 'a' },
  });
  api.put('/api/v1/nodes/a', {
    metadata: { labels },
    status: { allocatable: { 'gpubaton.io/gpu': '8' }, nodeInfo: { osImage } },
  });
  const gpus = uuid ? [{ uuid, index: 0, model: 'T4', memoryBytes: 16 * GiB, healthy: true }] : [];
  api.put('/apis/gpubaton.io/v1alpha1/gpunodes/a', { status: { gpus } });
}

export const ended = (reason, message, name = 'main') => ({
  phase: 'Failed',
  containerStatuses: [{ name, state: { terminated: { reason, message, exitCode: 128 } } }],
});
