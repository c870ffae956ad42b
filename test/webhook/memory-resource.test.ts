import { describe, expect, test } from '@jest/globals';
import { chargedMemory } from '../../src/model/memory-resource.js';
import { GiB } from '../../src/model/size.js';
import { podSchema } from '../../src/placement/pod.js';
import { requestInManifest } from '../../src/tools/scores/manifest.js';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, containersOf, edited, pod } from './fixtures.js';

const MEMORY = 'gpubaton.io/memory';
const ON = { memoryResource: true, wholeGpuMemory: 40 * GiB };

const asks = (name, amount, more = {}) => ({ name, resources: { limits: { [MEMORY]: amount } }, ...more });
const limitsOf = (spec, resource) =>
  Object.fromEntries(
    containersOf(spec).flatMap(({ name, resources }) =>
      resources?.limits?.[resource] ? [[name, resources.limits[resource]]] : [],
    ),
  );
const usersOf = (spec) => Object.keys(limitsOf(spec, 'gpubaton.io/gpu'));
const placed = (object) => podSchema.parse(object).reading;
const errorsOf = (object) => mutatePod(object, { ...DEFAULT_SETTINGS, ...ON }).errors?.join('\n');

describe.each([{}, ON])('a pod that writes the resource, with %j', (settings) => {
  const sidecar = { restartPolicy: 'Always' };

  test.each([
    [{}, { containers: [asks('app', '6Gi')] }, 6, ['app']],
    [{}, { containers: [{ name: 'proxy' }, asks('app', 6 * GiB)] }, 6, ['app']],
    [{}, { containers: [asks('a', '1Gi'), asks('b', '2Gi'), asks('c', '0')] }, 3, ['a', 'b']],
    [{}, { initContainers: [asks('warm', '5Gi')], containers: [asks('app', '2Gi')] }, 5, ['warm', 'app']],
    [{}, { initContainers: [asks('cache', '5Gi', sidecar)], containers: [asks('app', '2Gi')] }, 7, ['cache', 'app']],
    [{}, { initContainers: [asks('warm', '5Gi')] }, 5, ['warm']],
    [{ gpus: '4' }, { containers: [asks('app', '12Gi')] }, 3, ['app']],
    [{ share: 'true' }, { containers: [asks('app', '6Gi')] }, 6, ['app']],
    [{ containers: 'a,b' }, { containers: [asks('a', '6Gi'), { name: 'b' }] }, 6, ['a', 'b']],
    [{ memory: '3Gi', gpus: '2' }, { containers: [asks('a', '6144Mi'), { name: 'b' }] }, 3, ['a', 'b']],
  ])('%j and %j is placed for %dGi a GPU', (keys, spec, gib, users) => {
    const written = pod(keys, spec);
    const admitted = admit(written, settings);
    expect(placed(admitted.pod).request.memory).toBe(gib * GiB);
    expect(usersOf(admitted.spec)).toEqual(users);
    expect(limitsOf(admitted.spec, MEMORY)).toEqual(limitsOf(written.spec, MEMORY));
  });

  test('a copy follows an edited resource, and one without it shares nothing', () => {
    const copy = admit(pod({}, { containers: [asks('app', '6Gi'), { name: 'logs' }] }), settings).pod;
    copy.spec.containers[0].resources.limits[MEMORY] = '9Gi';
    expect(placed(admit(copy, settings).pod).request.memory).toBe(9 * GiB);
    Reflect.deleteProperty(copy.spec.containers[0].resources.limits, MEMORY);
    const plain = admit(copy, settings);
    expect([usersOf(plain.spec), plain.pod.metadata.annotations]).toEqual([[], undefined]);
  });

  test('a sidecar that another webhook adds gets no GPU', () => {
    const once = admit(pod({}, { containers: [asks('app', '6Gi')] }), settings).pod;
    once.spec.containers.unshift({ name: 'mesh' });
    expect(usersOf(admit(once, settings).spec)).toEqual(['app']);
  });

  test('zero, or an opt-out, leaves it unchanged', () => {
    const zero = pod({}, { containers: [asks('app', '0')] });
    const out = pod({ share: 'false' }, { containers: [asks('app', '6Gi')] });
    expect(admit(zero, settings)).toMatchObject({ pod: zero, warnings: [] });
    expect(admit(out, settings).warnings).toEqual([expect.stringContaining('gives no GPU')]);
    expect([zero, out].map((each) => usersOf(admit(each, settings).spec))).toEqual([[], []]);
  });
});

test.each([
  [{}, [asks('app', 8)], /less than 1Mi, since the resource is in bytes/],
  [{}, [asks('app', '1.1Gi')], /not a whole number of bytes; write "1127Mi"/],
  [{}, [{ name: 'app', resources: { requests: { [MEMORY]: '2Gi' } } }], /has no limit for it; write it under limits/],
  [{}, [{ name: 'app', resources: { requests: { [MEMORY]: '1Gi' }, limits: { [MEMORY]: '2Gi' } } }], /a limit of 2Gi/],
  [{ memory: '9Gi' }, [asks('app', '1Gi')], /counts as 9Gi, but .* add up to 1Gi/],
  [{ memory: '2Gi', gpus: '3' }, [asks('app', '2Gi')], /counts as 6Gi/],
  [{ memory: '2Gi' }, [asks('a', '2Gi'), asks('b', '2Gi')], /add up to 4Gi; .* the limit 2Gi in one container/],
  [{ memory: '50%' }, [asks('app', '19Gi')], /counts as 20Gi/],
])('%j with %j is refused', (keys, containers, error) => {
  expect(errorsOf(pod(keys, { containers }))).toMatch(error);
});

describe('--memory-resource', () => {
  const spec = { initContainers: [{ name: 'warm' }], containers: [{ name: 'a' }, { name: 'b' }] };

  test.each([
    [{ memory: '3Gi' }, { a: '3Gi' }],
    [{ memory: '3 GB', gpus: '2' }, { a: '6G' }],
    [{ memory: '3Gi', containers: 'warm,b' }, { b: '3Gi' }],
    [{ memory: '3Gi', containers: 'warm' }, { warm: '3Gi' }],
    [{ memory: '25%', gpus: '2' }, { a: '20Gi' }],
    [{ share: 'true' }, { a: '40Gi' }],
  ])('%j carries %j, and nothing without the flag', (keys, limits) => {
    const admitted = admit(pod(keys, spec), ON);
    expect(limitsOf(admitted.spec, MEMORY)).toEqual(limits);
    expect(admit(admitted.pod).pod).toEqual(admit(pod(keys, spec)).pod);
    expect(limitsOf(admit(pod(keys, spec)).spec, MEMORY)).toEqual({});
  });

  test('a copy pays for its edited annotations, and nothing once it opts out', () => {
    const copy = admit(pod({ memory: '1Gi' }, spec), ON).pod;
    copy.spec.containers[0].resources.requests = { ...copy.spec.containers[0].resources.limits };
    const grown = admit(edited(copy, { memory: '5Gi', gpus: '2' }), ON).spec;
    expect([chargedMemory(grown), grown.containers[0].resources.requests[MEMORY]]).toEqual([10 * GiB, '10Gi']);
    expect(JSON.stringify(admit(edited(copy, { memory: undefined }), ON).spec)).not.toContain(MEMORY);
  });

  test('the extender places no pod whose annotations grew after it was counted', () => {
    const admitted = admit(pod({ memory: '4Gi' }), ON).pod;
    expect(placed(edited(admitted, { memory: '3Gi' })).kind).toBe('request');
    expect(placed(edited(admitted, { gpus: '2' })).errors).toEqual([expect.stringMatching(/8Gi in all.*only 4Gi/)]);
  });
});

test('scores -f reads the resource as the webhook does, and lets a flag override it', async () => {
  const memoryWith = async (overrides) =>
    (await requestInManifest('examples/quota/team.yaml', overrides)).request.memory;
  expect(await memoryWith({})).toBe(12 * GiB);
  expect(await memoryWith({ 'gpubaton.io/gpus': '2' })).toBe(6 * GiB);
  expect(await memoryWith({ [MEMORY]: '1Gi' })).toBe(GiB);
});
