import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { adoptAndMutate } from '../../src/webhook/adoption/adopt.js';
import { mutatePod } from '../../src/webhook/mutate.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { runCli } from '../support/processes.js';
import { containersOf, prefixed } from './fixtures.js';

const SETTINGS = { ...DEFAULT_SETTINGS, adopt: true, replaceSchedulers: ['*-user-scheduler'] };

const nvidia = (amounts) => Object.fromEntries(Object.entries(amounts).map(([key, n]) => [`nvidia.com/${key}`, n]));
const asking = (name, amounts, more = {}) => ({ name, resources: { limits: nvidia(amounts) }, ...more });
const podOf = (amounts, annotations = {}, spec = {}) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name: 'p', annotations },
  spec: { containers: [asking('app', amounts)], ...spec },
});
const resourcesOf = ({ resources }) => Object.keys({ ...resources?.requests, ...resources?.limits });

/** `request` has the annotations without their prefix. Neither route may change the result again. */
function adopt(pod) {
  const before = JSON.stringify(pod);
  const result = adoptAndMutate(pod, SETTINGS);
  expect(result.errors).toBeUndefined();
  expect(JSON.stringify(pod)).toBe(before);
  for (const again of [adoptAndMutate, mutatePod]) expect(again(result.pod, SETTINGS).pod).toEqual(result.pod);
  const request = Object.entries(result.pod.metadata.annotations ?? {})
    .filter(([key]) => /^gpubaton\.io\/(?!injected|adopted|share)/.test(key))
    .map(([key, value]) => [key.split('/')[1], value]);
  const sharing = containersOf(result.pod.spec).filter((each) => resourcesOf(each).includes('gpubaton.io/gpu'));
  return { ...result, request: Object.fromEntries(request), sharing: sharing.map(({ name }) => name) };
}

test.each([
  [{ gpu: 1 }, {}, {}],
  [{ gpu: '4' }, {}, { gpus: '4' }],
  [{ gpu: 2, gpumem: '3k', gpucores: 1 }, {}, { gpus: '2', memory: '3000Mi', compute: '1%' }],
  [{ gpumem: 512, 'gpumem-percentage': 80 }, {}, { memory: '512Mi' }],
  [{ gpu: 1, gpumem: 0, 'gpumem-percentage': 35, gpucores: 0 }, {}, { memory: '35%' }],
  [{ 'gpumem-percentage': 250 }, {}, { memory: '100%' }],
  [{ gpu: 1 }, nvidia({ 'use-gputype': 'A100, H100', 'nouse-gputype': 'PCIe,' }), { 'gpu-model': 'A100,H100,!PCIe' }],
  [{}, { 'gpu-fraction': '0.07', 'gpu-fraction-num-devices': '3' }, { memory: '7%', gpus: '3' }],
  [{}, { 'gpu-fraction': '0.001' }, { memory: '1%' }],
  [{}, { 'gpu-memory': '2500' }, { memory: '2500Mi' }],
  [
    { gpu: 2, gpumem: 900, gpucores: 20 },
    prefixed({ memory: '6Gi', gpus: '1' }),
    { memory: '6Gi', gpus: '1', compute: '20%' },
  ],
])('%j with %j becomes %j', (amounts, annotations, request) => {
  const { pod, ...result } = adopt(podOf(amounts, annotations));
  expect(result).toEqual({ allowed: true, request: { ...request, containers: 'app' }, sharing: ['app'], warnings: [] });
  expect(resourcesOf(pod.spec.containers[0]).filter((name) => name.startsWith('nvidia.com/'))).toEqual([]);
});

test.each(
  [
    ['asks for no GPU', podOf({}, nvidia({ 'use-gputype': 'L4' }))],
    ['asks for zero GPUs', podOf({ gpu: 0, gpumem: 100 }, { 'gpu-fraction': '0' })],
    ['opts out', podOf({ gpu: 1 }, prefixed({ share: 'False' }))],
    ['is static', podOf({ gpu: 1 }, { 'kubernetes.io/config.mirror': 'x' })],
    ['asks for a MIG instance', podOf({ gpu: 1, 'mig-1g.5gb': 1 }), /"nvidia.com\/mig-1g.5gb" has no equivalent/],
    ['names an unknown scheduler', podOf({ gpu: 1 }, {}, { schedulerName: 'volcano' }), /"volcano" may not call/],
  ].map(([what, pod, warning]) => ({ what, pod, warning })),
)('a pod that $what is unchanged', ({ pod, warning }) => {
  const warnings = warning ? [expect.stringMatching(warning)] : [];
  expect(adoptAndMutate(pod, SETTINGS)).toEqual({ allowed: true, pod, warnings });
});

test('nothing is adopted outside a labelled namespace', () => {
  expect(adoptAndMutate(podOf({ gpu: 1 }), DEFAULT_SETTINGS).pod).toEqual(podOf({ gpu: 1 }));
});

test.each([
  [{ gpumem: '4Gi' }, {}, 'nvidia.com/gpumem: "4Gi" is counted in MiB'],
  [{ gpu: '500m' }, {}, 'nvidia.com/gpu: "500m" is not a whole number'],
  [{}, { 'gpu-fraction': 'half' }, 'gpu-fraction: "half" is not between 0 and 1'],
  [{}, { 'gpu-fraction': '0.5', 'gpu-memory': '100' }, 'are both set'],
  [{}, { 'gpu-memory': '100', 'gpu-fraction-container-name': 'gone' }, '"gone" is not a container'],
])('%j with %j is refused', (amounts, annotations, error) => {
  expect(adoptAndMutate(podOf(amounts, annotations), SETTINGS).errors).toEqual([expect.stringContaining(error)]);
});

test('an unknown scheduler and a runtime class are kept on a pod that opts in', () => {
  const spec = { schedulerName: 'batch', runtimeClassName: 'nvidia-cdi' };
  expect(adopt(podOf({ gpu: 1 }, prefixed({ share: 'true' }), spec))).toMatchObject({
    sharing: ['app'],
    pod: { spec },
  });
});

describe('with several containers', () => {
  const containers = [
    asking('a', { gpumem: 1000, gpucores: 10 }),
    { name: 'log' },
    asking('b', { gpu: 2, gpumem: 500 }),
  ];

  test('the share holds those that run together, and the largest init container', () => {
    const withInit = (gpumem) => {
      const initContainers = [asking('side', { gpumem: 100 }, { restartPolicy: 'Always' }), asking('warm', { gpumem })];
      return adopt(podOf({}, {}, { containers, initContainers }));
    };
    expect(withInit(200).request).toEqual({ memory: '1600Mi', gpus: '2', containers: 'side,warm,a,b' });
    expect(withInit(4000)).toMatchObject({
      request: { memory: '4100Mi' },
      sharing: ['side', 'warm', 'a', 'b'],
      warnings: expect.arrayContaining([expect.stringContaining('several containers')]),
    });
  });

  test("KAI's share goes to the first container, or to the one that it names", () => {
    const spec = { containers: [{ name: 'x' }, { name: 'y' }] };
    expect(adopt(podOf({}, { 'gpu-memory': '64' }, spec)).sharing).toEqual(['x']);
    expect(adopt(podOf({}, { 'gpu-memory': '64', 'gpu-fraction-container-name': 'y' }, spec)).sharing).toEqual(['y']);
  });

  test("one that the user's list leaves out keeps its resources", () => {
    const { pod, request } = adopt(podOf({}, prefixed({ containers: 'a' }), { containers }));
    expect(request).toEqual({ memory: '1000Mi', compute: '10%', containers: 'a' });
    expect(pod.spec.containers[2]).toEqual(containers[2]);
  });

  test('one that a later webhook adds joins the share only if it asks', () => {
    const { pod } = adopt(podOf({ gpumem: 700 }));
    pod.spec.containers.push({ name: 'proxy' }, asking('late', { gpumem: 300 }));
    expect(adopt(pod)).toMatchObject({ request: { memory: '1000Mi' }, sharing: ['app', 'late'] });
  });
});

test('what has no equivalent is named', () => {
  const annotations = {
    ...nvidia({ 'nouse-gpuuuid': 'GPU-7', 'numa-bind': 'true' }),
    'hami.io/gpu-scheduler-policy': 'spread',
  };
  const pod = podOf({ gpu: 1, priority: 0, gpucores: 100 }, annotations);
  pod.metadata.labels = { 'kai.scheduler/queue': 'research' };
  pod.spec.containers[0].env = [{ name: 'CUDA_DISABLE_CONTROL', value: 'true' }];
  pod.spec.containers[0].resources.limits['amd.com/gpu'] = 1;
  const names = [
    'nvidia.com/priority',
    'gpucores',
    ...Object.keys(annotations),
    'kai.scheduler/queue',
    'CUDA_DISABLE_CONTROL',
    'amd.com/gpu',
  ];
  expect(adopt(pod).warnings).toEqual(names.map((name) => expect.stringContaining(name)));
});

test("an annotated pod is warned of other sharers' keys, and refused their resources", () => {
  const keys = { 'gpu-memory': '800', ...nvidia({ 'use-gputype': 'L4', 'use-gpuuuid': 'GPU-3' }) };
  const limits = { 'volcano.sh/vgpu-memory': 800, 'aliyun.com/gpu-count': 1, 'tencent.com/vcuda-core': 30 };
  const pod = podOf(
    {},
    { ...prefixed({ memory: '2Gi' }), ...keys },
    { containers: [{ name: 'app', resources: { limits } }] },
  );
  expect(mutatePod(pod, DEFAULT_SETTINGS)).toEqual({
    allowed: false,
    warnings: Object.keys(keys).map((key) => expect.stringContaining(`"${key}" has no effect`)),
    errors: Object.keys(limits).map((name) => expect.stringContaining(`asks for ${name} as well as a shared GPU`)),
  });
});

test.each([
  ['jupyterhub', 'notebook', {}],
  ['kserve', 'kserve-container', {}],
  ['kuberay', 'ray-worker', {}],
  ['kubeflow-trainer', 'node', {}],
  ['hami', 'server', { memory: '3000Mi', compute: '40%', 'gpu-model': '!T4' }],
  ['kai', 'server', { memory: '12.5%' }],
])('the example %s shares a GPU in %s', (file, container, request) => {
  const result = adopt(parse(readFileSync(`${PACKAGE_ROOT}/examples/adopt/${file}.yaml`, 'utf8')));
  expect(result.request).toEqual({ ...request, containers: container });
  expect(result).toMatchObject({ sharing: [container], pod: { spec: { schedulerName: 'gpubaton-scheduler' } } });
});

test('inject previews adoption', async () => {
  const { stdout } = await runCli(['inject', '--adopt', '-f', 'examples/adopt/hami.yaml']);
  expect(parse(stdout).metadata.annotations).toMatchObject(prefixed({ memory: '3000Mi' }));
});

test('a container that asks in our way keeps its GPU beside an adopted one', () => {
  const ours = { name: 'ours', resources: { limits: { 'gpubaton.io/memory': '4Gi' } } };
  const pod = podOf({}, {}, { containers: [asking('theirs', { gpu: 1 }), ours] });
  expect(adopt(pod).sharing).toEqual(['theirs', 'ours']);
});

test('a default that is put back on an adopted container adds nothing', () => {
  const { pod } = adopt(podOf({ gpumem: 8000 }));
  pod.spec.containers[0].resources.limits['nvidia.com/gpumem'] = 2000;
  expect(adopt(pod).request.memory).toBe('8000Mi');
});
