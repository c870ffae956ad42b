import { expect, test } from '@jest/globals';
import { checkSwap } from '../../src/tools/doctor/cluster/swap.js';
import { summarize } from '../../src/tools/scores/summary.js';
import { mutatePod } from '../../src/webhook/mutate.js';
import { limitRangeSchema, quotaSchema, swapRefusals } from '../../src/webhook/namespace-limits.js';
import { reviewResize } from '../../src/webhook/resize.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { admit, kubeletEnv, pod } from './fixtures.js';

const memory = (request, limit) => ({ resources: { requests: { memory: request }, limits: { memory: limit } } });
const sized = (request = '1Gi', limit = '2Gi') => ({ containers: [{ name: 'app', ...memory(request, limit) }] });
const holders = ({ metadata }) =>
  JSON.parse(metadata.annotations['gpubaton.io/injected']).containers.flatMap(({ name, swap }) => (swap ? name : []));
const withoutMetadata = ({ spec }) => JSON.parse(JSON.stringify({ metadata: { name: 'copy' }, spec }));

test.each([
  [{ name: 'istio-proxy' }, {}, false],
  [{ name: 'mesh', image: 'registry.test:5000/hashicorp/consul-dataplane:1.6' }, {}, false],
  [{ name: 'x', env: [{ name: 'LINKERD2_PROXY_LOG', value: 'warn' }] }, {}, false],
  [{ name: 'wait', env: [{ name: 'ARGO_POD_NAME', value: 'p' }] }, {}, false],
  [{ name: 'x' }, { image: 'example.com/vllm:1' }, false],
  [{ name: 'log-tailer' }, {}, true],
  [{ name: 'x', ...memory('64Mi', '128Mi') }, {}, true],
])('the swap passes over %j for a container with %j', (first, fields, isGuess) => {
  const admitted = admit(pod(undefined, { containers: [first, { name: 'model', ...fields }] }));
  expect([holders(admitted.pod), admitted.warnings.join().includes('is a guess')]).toEqual([['model'], isGuess]);
});

test('the first of two plausible containers keeps the swap, although the second is larger', () => {
  const containers = [
    { name: 'web', ...memory('1Gi', '2Gi') },
    { name: 'cache', ...memory('4Gi', '4Gi') },
  ];
  expect(holders(admit(pod(undefined, { containers })).pod)).toEqual(['web']);
});

test("our variables come before the user's entries that refer to them", () => {
  const env = [{ name: 'ARGS', value: '$(GPUBATON_MEMORY) $(NVIDIA_VISIBLE_DEVICES) $(CUDA_VISIBLE_DEVICES)' }];
  const containers = [{ name: 'app', env, securityContext: { privileged: true } }];
  const { spec } = admit(pod({ memory: '1Gi' }, { containers }), { qualifiedNames: 'single-gpu' });
  const annotations = { 'gpubaton.io/assigned': 'GPU-1', 'gpubaton.io/assigned-prefix': 'k=' };
  expect(kubeletEnv(spec.containers[0], {}, annotations).ARGS).toBe('1073741824 k=GPU-1 GPU-1');
});

test.each([{}, { memoryResource: true }])('a copy without annotations equals its original under %j', (settings) => {
  const original = admit(pod({ memory: '3Gi', gpus: '2', activity: 'batch' }, sized()), settings).pod;
  const copy = withoutMetadata(original);
  const again = admit(copy, settings).pod;
  expect([again.metadata.annotations, again.spec]).toEqual([original.metadata.annotations, original.spec]);

  copy.spec.containers.push({ name: 'debugger', image: 'example.com/cuda:1' });
  const limits = admit(copy, settings).spec.containers.map(({ resources }) => resources.limits);
  expect(limits).toEqual([original.spec.containers[0].resources.limits, { 'gpubaton.io/gpu': '1' }]);
});

test('the saved annotations cannot forge an assignment, and a copy without them is told to keep its annotations', () => {
  const copy = withoutMetadata(admit(pod()).pod);
  const saved = copy.spec.containers[0].env.find(({ name }) => name === 'GPUBATON_ANNOTATIONS');
  saved.value = JSON.stringify({ ...JSON.parse(saved.value), 'gpubaton.io/assigned': 'GPU-1', other: 'x' });
  expect(Object.keys(admit(copy).pod.metadata.annotations)).toEqual(['gpubaton.io/memory', 'gpubaton.io/injected']);
  saved.value = 'damaged';
  expect(mutatePod(copy, DEFAULT_SETTINGS).errors).toEqual([expect.stringContaining('--keep-annotations')]);
});

test.each([
  ['a container', sized(), sized('2Gi', '3Gi'), ['10Gi', '11Gi']],
  ['a container', sized(), sized('8Gi', '8Gi'), ['16Gi']],
  ['a container', sized(), sized('8Gi', '9Gi'), []],
  ['a container without a limit', {}, sized('8Gi', '8Gi'), ['16Gi']],
  ['pod-level resources', memory('1Gi', '2Gi'), memory('2Gi', '4Gi'), ['10Gi', '12Gi']],
])('a resize of %s with 8Gi of swap (%#)', (_name, spec, change, amounts) => {
  const old = admit(pod(undefined, spec)).pod;
  const { errors } = reviewResize(old, { spec: { ...old.spec, ...change } });
  expect(errors.flatMap((error) => /write (\w+),/.exec(error)?.[1] ?? [])).toEqual(amounts);
});

test('a pod that has already lost its swap may grow, with a warning', () => {
  const { metadata } = admit(pod(undefined, sized())).pod;
  expect(reviewResize({ metadata, spec: sized() }, { spec: sized('1Gi', '3Gi') })).toEqual({
    errors: [],
    warnings: [expect.stringContaining('write 11Gi')],
  });
});

const metadata = { name: 'team' };
const range = (type, most) => ({
  limitRanges: [limitRangeSchema.parse({ metadata, spec: { limits: [{ type, max: { memory: most } }] } })],
});
const quota = (key, used, spec = {}) => ({
  quotas: [quotaSchema.parse({ metadata, spec, status: { hard: { [key]: '20Gi' }, used: { [key]: used } } })],
});

test.each([
  [range('Container', '9Gi'), /from 2Gi to 10Gi; write a memory limit of at most 1Gi\n.* adds 8Gi/],
  [range('Pod', '4Gi'), /allows the pod 4Gi .* have the maximum raised/],
  [range('Container', '10Gi'), /^$/],
  [range('Container', '1Gi'), /^$/],
  [quota('requests.memory', '12Gi'), /^exceeded quota: team has 8Gi .* from 1Gi to 9Gi/],
  [quota('limits.memory', '11Gi'), /from 2Gi to 10Gi/],
  [quota('memory', '11Gi'), /^$/],
  [quota('memory', '12Gi', { scopes: ['Terminating'] }), /^$/],
])('swap is named only where it is the cause: %j', (limits, words) => {
  const admitted = admit(pod(undefined, sized())).pod;
  expect(swapRefusals(admitted, { limitRanges: [], quotas: [], ...limits }).join('\n')).toMatch(words);
});

test('scores and doctor name the swap of a pod that waits for RAM', () => {
  const message = '0/1 nodes are available: 1 Insufficient memory.';
  const waiting = {
    metadata: { ...admit(pod({ share: 'true' })).pod.metadata, namespace: 'ml' },
    status: { conditions: [{ type: 'PodScheduled', status: 'False', message }] },
  };
  expect(checkSwap({ sharingPods: { value: [waiting] } })[0].message).toContain('ml/p (16Gi)');
  const nodes = [{ name: 'a', filterFailure: 'the node has too little free memory' }];
  const report = { nodes, policy: {}, pod: { namespace: 'ml', name: 'p', swapBytes: 2 ** 34 } };
  expect(summarize(report)).toMatch(/includes 16Gi of swap .* gpubaton.io\/swap: "false"/);
});
