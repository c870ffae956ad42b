import { expect, test } from '@jest/globals';
import { find, podOf, render } from './chart/helm.js';

const configMap = 'time-slicing';

test.each([
  [{}, ['get', 'list', 'watch'], false],
  [{ nvshare: { enabled: true } }, ['get', 'list', 'watch'], false],
  [{ timeSlicing: { configMap, labels: false } }, ['get', 'list', 'watch'], false],
  [{ timeSlicing: { configMap } }, ['get', 'list', 'watch', 'patch'], true],
])('given %j, the daemon may %j nodes, under a policy: %s', async (values, verbs, guarded) => {
  const objects = await render(values);
  const rules = find(objects, 'ClusterRole', 'gpubaton-daemon').rules.filter(({ resources }) =>
    resources.includes('nodes'),
  );
  expect(rules.flatMap((rule) => rule.verbs)).toEqual(verbs);
  expect(Boolean(find(objects, 'ValidatingAdmissionPolicyBinding', 'gpubaton-node-labels'))).toBe(guarded);
});

test('the values reach the daemon, which gets a capability only to set the time slice', async () => {
  const daemonOf = async (values) => podOf(await render(values), 'daemon').spec.containers[0];
  const { args, env, securityContext } = await daemonOf({
    nvshare: { enabled: true, virtualDevices: 3 },
    timeSlicing: { configMap, labels: false, length: 'long' },
    withoutLibrary: ['nvidia.com/gpu'],
  });
  expect(args).toEqual(
    expect.arrayContaining(['--no-time-slicing-labels', '--time-slice=long', '--without-library=nvidia.com/gpu']),
  );
  expect(env).toContainEqual({ name: 'NVSHARE_VIRTUAL_DEVICES', value: '3' });
  expect(securityContext.capabilities).toEqual({ drop: ['ALL'], add: ['SYS_ADMIN'] });
  expect((await daemonOf({ timeSlicing: { configMap } })).securityContext.capabilities).toEqual({ drop: ['ALL'] });
});

test.each([
  [{ nvshare: { enabled: true } }, []],
  [{ gpuBy: 'cdi' }, []],
  [{ gpuBy: 'cdi', nvshare: { enabled: true } }, ['--counted-gpu-by=cdi']],
  [{ gpuBy: 'cdi', countedGpuBy: 'env', timeSlicing: { configMap } }, ['--counted-gpu-by=env']],
  [
    { countedGpuBy: 'cdi', cdiKind: 'example.com/gpu', timeSlicing: { configMap } },
    ['--cdi-kind=example.com/gpu', '--counted-gpu-by=cdi'],
  ],
])('%j names GPUs with %j', async (values, flags) => {
  const { args } = podOf(await render(values), 'daemon').spec.containers[0];
  expect(args.filter((arg) => /^--(counted-gpu-by|cdi-kind)=/.test(arg))).toEqual(flags);
});

test("pod-resources moves with the kubelet's root directory, and device-plugins does not", async () => {
  const objects = await render({ nvshare: { enabled: true }, daemon: { kubeletDir: '/var/lib/k0s/kubelet' } });
  expect(podOf(objects, 'daemon').spec.volumes.map(({ hostPath }) => hostPath?.path)).toEqual(
    expect.arrayContaining(['/var/lib/kubelet/device-plugins', '/var/lib/k0s/kubelet/pod-resources']),
  );
});

test.each([
  [{ timeSlicing: { configMap }, daemon: { gpus: 1 } }, 'set daemon.gpus=all'],
  [{ timeSlicing: { configMap }, admissionPolicies: { enabled: false } }, 'or timeSlicing.labels=false'],
  [{ timeSlicing: { default: 'any' } }, 'name that in timeSlicing.configMap'],
  [{ withoutLibrary: ['nvshare.com/gpu'] }, 'set nvshare.enabled'],
  [{ withoutLibrary: ['nvidia.com/gpu'] }, 'set timeSlicing.configMap'],
])('%j is refused', async (values, message) => {
  await expect(render(values)).rejects.toThrow(message);
});
