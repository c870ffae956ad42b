import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { cdiSpec, kubeletDevices } from '../../src/node-daemon/dra/plugin/cdi.js';
import { planDevices } from '../../src/node-daemon/dra/plugin/plan.js';
import { configFrom, gpuOf, NODE, resultOn } from './dra-fixtures.js';

const GPUS = [gpuOf(0), gpuOf(1), gpuOf(2, { healthy: false, problem: 'Xid 79' })];
const plan = (results, config = []) => planDevices({ results, config }, NODE, GPUS);
const sized = (source, workingSet, requests = []) => configFrom(source, { workingSet }, requests);

test.each([
  ['no config', [], 8],
  ['the class', [sized('Class', '4Gi')], 4],
  ['the claim over the class, in any order', [sized('Claim', '2 GiB'), sized('Class', '4Gi')], 2],
  ['the class where the claim is silent', [sized('Class', '4Gi'), configFrom('Claim', { activity: '10%' })], 4],
  ['the later entry', [sized('Claim', '2Gi'), sized('Claim', '3Gi')], 3],
  ['a class that is larger than the claim', [sized('Class', '12Gi')], 8],
  ['the main request', [sized('Claim', '2Gi', ['gpu'])], 2],
  ['the chosen subrequest alone', [sized('Claim', '2Gi', ['gpu/t4']), sized('Claim', '1Gi', ['gpu/l4'])], 2],
  [
    "another driver's config",
    [{ source: 'FromClaim', requests: [], opaque: { driver: 'nic.example.com', parameters: 1 } }],
    8,
  ],
])('the working set, given %s', (_, config, gib) => {
  const [{ share }] = plan([resultOn(0, { request: 'gpu/t4' })], config);
  expect(share).toEqual({ memory: 8 * GiB, workingSet: gib * GiB });
});

test.each([
  [[configFrom('Class', { swap: false, workingSet: '2Gi' })], false],
  [[configFrom('Claim', { swap: 'false' }), configFrom('Class', { swap: true })], false],
  [[configFrom('Claim', { swap: true }), configFrom('Class', { swap: false })], undefined],
])('swap, given %j', (config, swap) => {
  expect(plan([resultOn(0)], config)[0].share).toEqual({ memory: 8 * GiB, workingSet: 8 * GiB, swap });
});

test('a replica may use the whole GPU, and has no activity to keep to', () => {
  const replica = resultOn(1, { device: `${resultOn(1).device}-r3`, consumedCapacity: undefined, shareID: undefined });
  expect(plan([replica], [configFrom('Claim', { activity: 'batch' })])).toMatchObject([
    { uuid: gpuOf(1).uuid, share: { memory: 16 * GiB } },
  ]);
});

const capacity = (memory, activity) => ({ consumedCapacity: { memory, activity } });

test.each([
  [{}, { workingset: '1Gi' }, 'in the claim\'s config, unknown setting "workingset"; did you mean workingSet?'],
  [{}, { kind: 'Gpu' }, 'in the claim\'s config, kind is "Gpu"; write "GpuConfig"'],
  [
    {},
    { workingSet: 512 },
    'in the claim\'s config, workingSet "512" has no unit, so it would mean bytes; write "512Mi"',
  ],
  [
    {},
    { workingSet: '9Gi' },
    'its workingSet of 9Gi is more than its memory (8Gi); lower it, or raise capacity.requests.memory',
  ],
  [
    {},
    { activity: 'batch' },
    "the claim's config says an activity of 90%, but it was scheduled with 30%; set capacity.requests.activity to 90",
  ],
  [{}, { swap: 'off' }, 'in the claim\'s config, swap "off" is not a boolean; write "true" or "false"'],
  [capacity('12', '30'), {}, 'it requests 12 bytes of memory; set capacity.requests.memory to a size such as 8Gi'],
  [capacity('8Gi', '0'), {}, 'it requests no activity; set capacity.requests.activity to 1 or more'],
  [{ pool: 'node-b' }, {}, 'its device is on the node "node-b", not on this one'],
  [{ device: 'gpu-9' }, {}, 'this node no longer has the device "gpu-9"; recreate the pod and its claim'],
  [resultOn(2), {}, `${gpuOf(2).uuid} is unhealthy (Xid 79); wait, or recreate the pod and its claim`],
])('%j with the config %j is refused', (change, settings, message) => {
  expect(() => plan([resultOn(0, change)], [configFrom('Claim', settings)])).toThrow(
    new Error(`request "gpu": ${message}`),
  );
});

const host = { libraryDir: '/lib-dir', socketDir: '/socket-dir', preloadFile: true };
const editsOf = (uid, results, gpuBy) =>
  cdiSpec({ uid, devices: plan(results) }, { host, gpuBy }).devices.map(({ containerEdits }) => containerEdits);

test.each(['cdi', 'volume-mounts'])('by %s, no device of any claim replaces what another gives', (gpuBy) => {
  const edits = [
    ...editsOf('a', [resultOn(0), resultOn(1), resultOn(0, { request: 'again' })], gpuBy),
    ...editsOf('b', [resultOn(0), resultOn(2, { adminAccess: true })], gpuBy),
  ];
  const variables = new Set(edits.flatMap(({ env }) => env));
  const names = [...variables].map((variable) => variable.split('=')[0]);
  expect(names).toEqual([...new Set(names)]);
  expect(names.filter((name) => name.startsWith('GPUBATON_CLAIM_'))).toHaveLength(4);
  expect(names).not.toContain('LD_PRELOAD');
  const listed = edits
    .flatMap(({ mounts }) => mounts)
    .flatMap(({ containerPath }) => /devices\/(.+)/.exec(containerPath)?.[1] ?? []);
  expect(listed).toEqual(gpuBy === 'cdi' ? [] : [0, 1, 0, 0, 2].map((index) => gpuOf(index).uuid));
});

test('a claim cannot write to the socket, the library or the preload file', () => {
  const [{ mounts }] = editsOf('a', [resultOn(0)], 'cdi');
  expect(mounts.map(({ hostPath, options }) => `${hostPath} ${options[1]}`).sort()).toEqual([
    '/lib-dir ro',
    '/lib-dir/ld.so.preload ro',
    '/socket-dir ro',
  ]);
});

test('admin access gives the GPU alone, even a failed one', () => {
  const results = [resultOn(2, { adminAccess: true, ...capacity('0', '0') })];
  const env = [expect.stringMatching(`^GPUBATON_ASSIGNED_\\d+=${gpuOf(2).uuid}$`), 'NVIDIA_VISIBLE_DEVICES=void'];
  expect(editsOf('a', results, 'cdi')).toEqual([{ env, mounts: [] }]);
  const [{ cdiIds }] = kubeletDevices({ uid: 'a', devices: plan(results) }, NODE, { host, gpuBy: 'cdi' });
  expect(cdiIds).toEqual(['gpu.gpubaton.io/claim=a-0', `nvidia.com/gpu=${gpuOf(2).uuid}`]);
});

test("a claim cannot lift its class's cap, which reaches the library in a variable of the claim's own", () => {
  const devices = plan(
    [resultOn(0)],
    [configFrom('Class', { compute: '30%' }), configFrom('Claim', { compute: '80%' })],
  );
  const host = { libraryDir: '/lib', socketDir: '/run' };
  const [{ containerEdits }] = cdiSpec({ uid: 'u', devices }, { host, gpuBy: 'env' }).devices;
  expect(containerEdits.env).toContainEqual(expect.stringMatching(/^GPUBATON_COMPUTE_\d+=30$/));
});
