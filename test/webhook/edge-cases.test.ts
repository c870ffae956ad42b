// Pods whose own settings come close to what the webhook adds, and pods that are edited after admission.
import { expect, test } from '@jest/globals';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, edited, LIBRARY, pod, preloaded } from './fixtures.js';

const withApp = (container, keys = undefined) => pod(keys, { containers: [{ name: 'app', ...container }] });
const optedOut = (object) => edited(object, { share: 'false' });
const guaranteed = (memory) => ({ requests: { cpu: '1', memory }, limits: { cpu: '1', memory } });

test('a Guaranteed pod with a pod-level request has room for the swap of each container', () => {
  const containers = ['a', 'b'].map((name) => ({ name, resources: guaranteed('1Gi') }));
  const resources = { requests: { memory: '2Gi' } };
  const { spec } = admit(pod({ memory: '8Gi', containers: 'a,b' }, { containers, resources }));
  expect([spec, ...spec.containers].map((owner) => owner.resources.requests.memory)).toEqual(['18Gi', '9Gi', '9Gi']);
});

test.each([
  ['memory', { requests: { cpu: '1', memory: '1Gi' }, limits: { cpu: '1', memory: '2Gi' } }],
  ['CPU', { requests: { cpu: '1', memory: '1Gi' }, limits: { cpu: '2', memory: '1Gi' } }],
])("a pod that is Burstable by one container's %s requests its swap once", (_name, resources) => {
  const containers = [
    { name: 'a', resources: guaranteed('1Gi') },
    { name: 'b', resources },
  ];
  const { spec } = admit(pod({ memory: '8Gi', containers: 'a,b' }, { containers }));
  expect(spec.containers.map((each) => each.resources.requests.memory)).toEqual(['9Gi', '1Gi']);
});

test('swap is reserved for each GPU', () => {
  expect(admit(pod({ memory: '8Gi', gpus: '3' })).spec.containers[0].resources.requests.memory).toBe('24Gi');
});

test.each([
  ['9Gi', '11Gi'],
  ['8Gi', '11Gi'],
  ['4Gi', '12Gi'],
])('a limit that is lowered to %s after admission becomes %s, and never less than the request', (limit, expected) => {
  const admitted = admit(withApp({ resources: { requests: { memory: '3Gi' }, limits: { memory: '4Gi' } } })).pod;
  admitted.spec.containers[0].resources.limits.memory = limit;
  const { requests, limits } = admit(admitted).spec.containers[0].resources;
  expect([requests.memory, limits.memory]).toEqual(['11Gi', expected]);
});

test.each([
  ['8Gi', 0],
  ['8191Mi', 1],
])('a second container with a limit of %s beside 8Gi of swap earns %d warnings', (memory, count) => {
  const containers = [{ name: 'main' }, { name: 'other', resources: { limits: { memory } } }];
  expect(admit(pod(undefined, { containers })).warnings).toHaveLength(count);
});

test.each([
  ['nvidia.com/gpu', false],
  ['nvidia.com/mig-1g.5gb', false],
  ['nvshare.com/gpu', false],
  ['nvshare.com/gpu-licence', true],
  ['example.nvidia.com/gpu', true],
])('a shared GPU beside the resource %s is allowed: %j', (resource, allowed) => {
  expect(mutatePod(withApp({ resources: { limits: { [resource]: 1 } } }), DEFAULT_SETTINGS).allowed).toBe(allowed);
});

test("opting out keeps the pod's own volumes, variables and tolerations", () => {
  const original = pod(undefined, {
    containers: [{ name: 'app', env: [{ name: 'A', value: '1' }], volumeMounts: [{ name: 'data', mountPath: '/d' }] }],
    volumes: [{ name: 'data', emptyDir: {} }],
    tolerations: [{ key: 'nvidia.com/gpu', operator: 'Exists', effect: 'NoSchedule' }],
  });
  expect(admit(optedOut(admit(original, { evictForDriverUpgrades: true }).pod)).spec).toEqual(original.spec);
});

test("the webhook's toleration is still taken back after the user has added one with the same key", () => {
  const own = { key: 'nvidia.com/gpu', operator: 'Equal', value: 'present' };
  const admitted = admit(pod()).pod;
  admitted.spec.tolerations.push(own);
  expect(admit(optedOut(admit(admitted).pod)).spec.tolerations).toEqual([own]);
});

test('opting out also takes back the requests that the API server copied from the limits', () => {
  const admitted = admit(pod(), { evictForDriverUpgrades: true }).pod;
  const { resources } = admitted.spec.containers[0];
  Object.assign(resources.requests, resources.limits);
  expect(admit(optedOut(admitted)).spec).toEqual(pod().spec);
});

test("a container that no longer gets the GPU may mount something of its own at the library's path", () => {
  const admitted = admit(pod(undefined, { containers: [{ name: 'app' }, { name: 'other' }] })).pod;
  const mounts = [{ name: 'own', mountPath: '/opt/gpubaton/lib' }];
  admitted.spec.containers[1].volumeMounts = mounts;
  expect(admit(edited(admitted, { containers: 'app' })).spec.containers[1].volumeMounts).toEqual(mounts);
});

test.each([
  ['LD_', { PRELOAD: 'own.so' }, ['own.so', LIBRARY]],
  ['MY_', { PRELOAD: 'own.so' }, [LIBRARY]],
])('envFrom with the prefix %s and the keys %j preloads %j', (prefix, data, expected) => {
  const { spec } = admit(withApp({ envFrom: [{ prefix, configMapRef: { name: 'settings' } }] }));
  expect(preloaded(spec.containers[0], { settings: data })).toEqual(expected);
});

test('opting out keeps a library that the user added to LD_PRELOAD after admission', () => {
  const admitted = admit(pod()).pod;
  admitted.spec.containers[0].env.find(({ name }) => name === 'LD_PRELOAD').value = `own.so:${LIBRARY}`;
  expect(preloaded(admit(optedOut(admitted)).spec.containers[0])).toEqual(['own.so']);
});

test("opting out keeps the socket's volume while the user still mounts it", () => {
  const admitted = admit(pod()).pod;
  admitted.spec.containers.push({ name: 'monitor', volumeMounts: [{ name: 'gpubaton-socket', mountPath: '/s' }] });
  expect(admit(optedOut(admitted)).spec.volumes.map(({ name }) => name)).toEqual(['gpubaton-socket']);
});
