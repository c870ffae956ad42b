import { expect, test } from '@jest/globals';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, edited, kubeletEnv, LIBRARY, pod } from './fixtures.js';

const withContainer = (fields) => pod(undefined, { containers: [{ name: 'app', image: 'app:1', ...fields }] });
const errorsOf = (object, changes) => mutatePod(object, { ...DEFAULT_SETTINGS, ...changes }).errors;

test('with the device plugin, a pod has the resource and nothing that Pod Security checks', () => {
  const { spec, warnings } = admit(withContainer({}), { mounts: 'device-plugin', preload: 'file' });
  expect(Object.keys(spec)).toEqual(['containers', 'tolerations', 'schedulerName']);
  expect(Object.keys(spec.containers[0])).toEqual(['name', 'image', 'env', 'resources']);
  expect(spec.containers[0].resources.limits).toEqual({ 'gpubaton.io/gpu': '1' });
  expect(kubeletEnv(spec.containers[0])).not.toHaveProperty('LD_PRELOAD');
  expect(warnings).toEqual([]);
});

test("the loss of an image's LD_PRELOAD is warned of, unless the pod has its own", () => {
  expect(admit(withContainer({})).warnings).toEqual([
    'container "app": any LD_PRELOAD that its image sets is replaced; repeat it in env, or set it to "" there',
  ]);
  expect(admit(withContainer({ env: [{ name: 'LD_PRELOAD', value: '' }] })).warnings).toEqual([]);
});

test('with the preload file, a user who lists the library keeps it', () => {
  const { spec } = admit(withContainer({ env: [{ name: 'LD_PRELOAD', value: LIBRARY }] }), { preload: 'file' });
  expect(kubeletEnv(spec.containers[0]).LD_PRELOAD).toBe(LIBRARY);
});

test('a mount that would hide the preload file is denied', () => {
  const object = withContainer({ volumeMounts: [{ name: 'own', mountPath: '/etc//ld.so.preload' }] });
  expect(errorsOf(object, { preload: 'env' })).toBeUndefined();
  expect(errorsOf(object, { preload: 'file' })).toEqual([
    'container "app" has a mount at /etc/ld.so.preload, where gpubaton needs its own; list its libraries in LD_PRELOAD instead',
  ]);
});

test('with CDI the variable gives no GPU, and a name must fit the annotation', () => {
  const { spec } = admit(withContainer({ name: 'a'.repeat(53) }), { gpuBy: 'cdi' });
  expect(kubeletEnv(spec.containers[0]).NVIDIA_VISIBLE_DEVICES).toBe('void');
  const name = 'a'.repeat(54);
  expect(errorsOf(withContainer({ name }), { gpuBy: 'env' })).toBeUndefined();
  expect(errorsOf(withContainer({ name }), { gpuBy: 'cdi' })).toEqual([
    `container "${name}" cannot be given its GPU: a CDI annotation has room for a name of 53 characters; shorten the name`,
  ]);
});

test("the runtime class yields to the user's, and takes its overhead with it", () => {
  const settings = { runtimeClass: 'nvidia' };
  expect(admit(pod(undefined, { runtimeClassName: 'kata' }), settings).spec.runtimeClassName).toBe('kata');
  const admitted = admit(pod(), settings).pod;
  admitted.spec.overhead = { cpu: '10m' };
  expect(admit(admitted, settings).spec).toMatchObject({ runtimeClassName: 'nvidia', overhead: { cpu: '10m' } });
  expect(admit(edited(admitted, { share: 'false' }), settings).spec).toEqual(pod().spec);
});
