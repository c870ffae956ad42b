import { expect, test } from '@jest/globals';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, containersOf, edited, kubeletEnv, pod } from './fixtures.js';

/** From "request/limit", where either may be empty. */
function memory(amounts, cpu = undefined) {
  const [requests, limits] = amounts.split('/').map((amount) => ({ ...(amount && { memory: amount }), ...cpu }));
  return { resources: { requests, limits } };
}
const shown = ({ resources }) => `${resources?.requests?.memory ?? ''}/${resources?.limits?.memory ?? ''}`;
const container = (name, amounts = '/', cpu = undefined) => ({ name, ...memory(amounts, cpu) });
const sidecar = (name) => ({ name, restartPolicy: 'Always' });
const CPU = { cpu: '1' };

test.each([
  ['1Gi/', '9Gi/'],
  ['1Gi/2Gi', '9Gi/10Gi'],
  ['/2Gi', '/10Gi'],
  ['0/2Gi', '8Gi/10Gi'],
  ['500M/1e9', '9089934592/9589934592'],
])('8Gi makes request/limit %s into %s', (own, wanted) => {
  expect(shown(admit(pod(undefined, { containers: [container('app', own)] })).spec.containers[0])).toBe(wanted);
});

test.each([
  ['the first container', undefined, { containers: [container('a'), container('b')] }, ['8Gi/', '/']],
  [
    'one request for containers that run together, and room in each limit',
    'a,b',
    { containers: [container('a', '1Gi/2Gi'), container('b', '1Gi/2Gi')] },
    ['9Gi/10Gi', '1Gi/10Gi'],
  ],
  [
    'Guaranteed stays Guaranteed',
    'a,b',
    { containers: [container('a', '1Gi/1Gi', CPU), container('b', '2Gi/2Gi', CPU)] },
    ['9Gi/9Gi', '10Gi/10Gi'],
  ],
  ['an init container too', 'setup,app', { initContainers: [container('setup')] }, ['8Gi/', '8Gi/']],
  ['a sidecar alone', 's', { initContainers: [sidecar('s')] }, ['8Gi/', '/']],
  ['not a sidecar beside a container', 's,app', { initContainers: [sidecar('s')] }, ['/', '8Gi/']],
])('who holds the swap: %s', (_name, containers, spec, wanted) => {
  const admitted = admit(pod({ memory: '8Gi', ...(containers && { containers }) }, spec));
  expect(containersOf(admitted.spec).map(shown)).toEqual(wanted);
});

test("kubectl's default container holds it, and another with a tight limit gets a warning", () => {
  const object = pod(undefined, { containers: [container('a', '1Gi/1Gi'), container('b')] });
  object.metadata.annotations['kubectl.kubernetes.io/default-container'] = 'b';
  const { spec, warnings } = admit(object);
  expect(spec.containers.map(shown)).toEqual(['1Gi/1Gi', '8Gi/']);
  expect(warnings).toEqual([
    'container "a" gets the GPU, but its memory limit has no room for 8Gi of swap; list the containers that use the GPU in gpubaton.io/containers',
  ]);
});

test.each([
  ['2Gi/4Gi', '1Gi/2Gi', '10Gi/12Gi', '9Gi/10Gi'],
  ['4Gi/4Gi', '/', '12Gi/12Gi', '/'],
  ['/4Gi', '1Gi/', '/12Gi', '9Gi/'],
  ['2Gi/', '/', '10Gi/', '/'],
])('pod-level %s around a container of %s becomes %s around %s', (podLevel, own, ...wanted) => {
  const { spec } = admit(pod(undefined, { ...memory(podLevel), containers: [container('app', own)] }));
  expect([spec, spec.containers[0]].map(shown)).toEqual(wanted);
});

test.each([
  [{ wholeGpuSwap: 2 ** 30 }, '2Gi/3Gi'],
  [{ reserveSwap: false }, '1Gi/2Gi'],
])('settings %j give %s, also to a pod injected under others', (settings, wanted) => {
  const object = pod({ share: 'true' }, { containers: [container('app', '1Gi/2Gi')] });
  for (const each of [object, admit(object).pod]) expect(shown(admit(each, settings).spec.containers[0])).toBe(wanted);
});

test('a pod without swap gets the variable and no host memory, also when it is made from one that swapped', () => {
  const state = ({ spec: { containers } }) => [shown(containers[0]), kubeletEnv(containers[0]).GPUBATON_SWAP];
  const swapping = admit(pod(undefined, { containers: [container('app', '1Gi/2Gi')] })).pod;
  const plain = admit(edited(swapping, { swap: 'False' })).pod;
  expect(state(plain)).toEqual(['1Gi/2Gi', '0']);
  expect(state(admit(edited(plain, { swap: 'true' })))).toEqual(['9Gi/10Gi', undefined]);
  expect(state(admit(pod({ share: 'true', swap: 'false' })))).toEqual(['/', '0']);
});

test.each([
  [{ memory: '8Gi', swap: 'false', 'working-set': '2Gi' }, [], 'working-set has no effect with gpubaton.io/swap'],
  [{ memory: '8Gi' }, [{ name: 'GPUBATON_SWAP', value: '0' }], 'is dropped, since it comes from gpubaton.io/swap'],
  [{ swap: 'false' }, [], 'set swap: false in its GpuConfig'],
])('%j with the variables %j is warned of what has no effect', (keys, env, words) => {
  const { warnings, spec } = admit(pod(keys, { containers: [{ name: 'app', env }] }));
  expect(warnings).toContainEqual(expect.stringContaining(words));
  expect(kubeletEnv(spec.containers[0]).GPUBATON_WORKING_SET).toBeUndefined();
});

test('a value of swap that is no boolean is denied', () => {
  expect(mutatePod(pod({ memory: '8Gi', swap: 'off' }), DEFAULT_SETTINGS).errors).toEqual([
    'gpubaton.io/swap: "off" is not a boolean; write "true" or "false"',
  ]);
});
