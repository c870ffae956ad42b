import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { readClusterFile, readPolicy } from '../../src/files/placement-settings.js';
import { requestInManifest } from '../../src/tools/scores/manifest.js';
import { DEFAULT_SCHEDULER_NAME, GPU_RESOURCE } from '../../src/model/names.js';
import { GiB } from '../../src/model/size.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';
import { rawPod, schedulerFor } from '../placement/fixtures.js';

const CLUSTER = ['--cluster-file', 'examples/config/cluster.yaml'];
const FILE = join(scratchDir(), 'file.yaml');

function saved(text) {
  writeFileSync(FILE, text);
  return FILE;
}

const faultOf = (reading) => reading.then(JSON.stringify, (error) => error.message.replaceAll(FILE, 'file'));
const podWith = (annotations, name = 'p') =>
  `apiVersion: v1\nkind: Pod\nmetadata:\n  name: ${name}\n  annotations: {${annotations}}\n`;

test('the example policy states the defaults, as does an empty file', async () => {
  const defaults = {
    maxOversubscription: 4,
    maxThrashRisk: 0.95,
    maxTenantsPerGpu: 10,
    strategy: 'pack',
    shortlist: 0,
    preemption: true,
  };
  expect(await readPolicy('examples/config/policy.yaml')).toEqual({ version: 1, ...defaults });
  expect(await readPolicy(saved('# nothing\n'))).toEqual(defaults);
});

test('a policy is read as people type it', async () => {
  const text = 'maxOversubscription: 1.5x\nmaxThrashRisk: 0.5\nmaxTenantsPerGpu: "3"\nstrategy: Spread\n';
  expect(await readPolicy(saved(text))).toEqual({
    maxOversubscription: 1.5,
    maxThrashRisk: 0.5,
    maxTenantsPerGpu: 3,
    shortlist: 0,
    preemption: true,
    strategy: 'spread',
  });
});

test.each([
  ['maxThrashRisk: 95', 'maxThrashRisk "95" has no percent sign; write "95%"'],
  [
    'maxOversubscription: 0.5',
    'maxOversubscription "0.5" is not a multiple of at least 1; write a number such as 4, or 1 to never swap',
  ],
  ['maxTenantsPerGpu: 0', 'maxTenantsPerGpu "0" is not a whole number from 1 to 256; write one that is'],
  ['maxTenantsPerGpu:', 'maxTenantsPerGpu has no single value; write a number or text'],
  ['strategy: binpack', 'strategy "binpack" is not a strategy; write "pack" or "spread"'],
  ['maxTenants: 3', 'unknown setting "maxTenants"; did you mean maxTenantsPerGpu?'],
  ['version: 2', 'version is 2; write 1'],
])('the policy %j is refused', async (text, message) => {
  expect(await faultOf(readPolicy(saved(text)))).toBe(`file:1: ${message}`);
});

test('a cluster file gives each GPU an index and a lasting UUID of its own', async () => {
  const text = `nodes:
    - {name: a, memory: 128Gi, gpus: [{model: T4, memory: 16Gi, count: 2}, {model: L4, memory: 24Gi, uuid: GPU-mine}]}
    - {name: b, gpus: [{model: T4, memory: 16Gi}]}
    - {name: c}`;
  const nodes = await readClusterFile(saved(text));
  const uuid = expect.stringMatching(/^GPU-[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/);
  const t4 = { uuid, model: 'T4', memoryBytes: 16 * GiB, healthy: true };
  expect(nodes).toMatchObject([
    { name: 'a', memoryBytes: 128 * GiB, gpus: [t4, { ...t4, index: 1 }, { uuid: 'GPU-mine', index: 2 }] },
    { name: 'b', gpus: [t4] },
    { name: 'c', gpus: [] },
  ]);
  expect(new Set(nodes.flatMap(({ gpus }) => gpus.map((gpu) => gpu.uuid))).size).toBe(4);
  expect(await readClusterFile(FILE)).toEqual(nodes);
});

test.each([
  ['{name: Nöde A}', 'nodes[0].name is not a node name; use lower-case letters, digits, "-" and "."'],
  ['{name: a}, {name: a}', 'nodes[1].name "a" is used twice; give each its own'],
  ['{name: a, gpus: [{model: T4}]}', 'nodes[0].gpus[0].memory is missing; add it'],
  [
    '{name: a, gpus: [{model: T4, memory: 16}]}',
    'nodes[0].gpus[0].memory "16" has no unit, so it would mean bytes; write "16Gi"',
  ],
  [
    '{name: a, gpus: [{model: T4, memory: 16Gi, uuid: GPU-a, count: 2}]}',
    'nodes[0].gpus[0].uuid can name only one GPU; leave it out, or list each GPU without a count',
  ],
  [
    '{name: a, gpus: [&g {model: T4, memory: 16Gi, uuid: GPU-a}, *g]}',
    'nodes[0].gpus[1].uuid "GPU-a" is used twice; give each its own',
  ],
])('the nodes %j are refused', async (nodes, message) => {
  expect(await faultOf(readClusterFile(saved(`nodes: [${nodes}]`)))).toBe(`file:1: ${message}`);
});

test.each([
  [
    podWith('gpubaton.io/memroy: 8Gi'),
    'file has no pod that shares a GPU; set gpubaton.io/memory on the pod or pod template, or add --memory\n' +
      'file:5: unknown annotation "gpubaton.io/memroy" is ignored; did you mean gpubaton.io/memory?',
  ],
  [
    `${podWith('gpubaton.io/memory: 8Gi')}---\n${podWith('gpubaton.io/memory: 9Gi', 'q')}`,
    'file has several pods that share a GPU (Pod "p", Pod "q"); score one at a time',
  ],
  [
    podWith('gpubaton.io/memory: 512m'),
    'file:5: gpubaton.io/memory: "512m" means thousandths of a byte in Kubernetes; write "512Mi"',
  ],
  [
    podWith('gpubaton.io/share: true'),
    'file:5: metadata.annotations["gpubaton.io/share"] is read as true, not as text; put it in quotes',
  ],
])('a manifest that cannot be scored is refused (%#)', async (text, message) => {
  expect(await faultOf(requestInManifest(saved(text), {}))).toBe(message);
});

test('scores names the flag that has a bad size', async () => {
  expect(await runCli(['scores', ...CLUSTER, '--memory', '8192'])).toMatchObject({
    code: 1,
    stderr: 'gpubaton: --memory: "8192" has no unit, so it would mean bytes; write "8192Mi"\n',
  });
});

test('scores prints a table for a workload, with --memory in place of its own', async () => {
  expect(await runCli(['scores', ...CLUSTER, '-f', 'examples/training.yaml', '--memory', '3Gi'])).toMatchObject({
    code: 0,
    stderr: '',
    stdout: [
      'NODE     GPU   MODEL       MEMORY   DECLARED   TENANTS   OVERSUB       RISK       GPU SCORE   NODE SCORE   NOTE\n',
      'node-a   0     Tesla T4    16Gi     0          0         0x -> 0.19x   0% -> 0%   6           7\n',
      'node-b   0     NVIDIA L4   24Gi     0          0         0x -> 0.13x   0% -> 0%   0           0            the model is not "T4"\n',
      '\nThe pod fits on node-a.\n',
    ].join(''),
  });
});

test('the extender serves a cluster file under a policy file', async () => {
  const command = startCli([
    'extender',
    ...CLUSTER,
    '--policy',
    saved('maxTenantsPerGpu: 1'),
    '--listen',
    '127.0.0.1:0',
  ]);
  const scheduler = schedulerFor(await waitFor(() => /"port":(\d+),"msg":"listening"/.exec(command.stderr)[1]));
  await scheduler.filter(rawPod('p', { memory: '1Gi' }), ['node-a']);
  expect(await scheduler.bind(rawPod('p'), 'node-a')).toBe('');
  expect((await scheduler.filter(rawPod('q', { memory: '1Gi' }), ['node-a'])).FailedNodes).toEqual({
    'node-a': 'node(s) had no suitable shared GPU (the number of tenants would exceed 1)',
  });
  await command.stop();
  expect((await command.done).code).toBe(0);
});

test('with neither a cluster nor a cluster file, the extender names both fixes', async () => {
  expect(await runCli(['extender', '--listen', '127.0.0.1:0'], { env: { KUBECONFIG: saved('') } })).toMatchObject({
    code: 1,
    stderr: 'gpubaton: no cluster is configured; name one with --kubeconfig, or describe one with --cluster-file\n',
  });
});

test('the scheduler configuration uses the names that the webhook gives pods', () => {
  const { profiles, extenders } = parse(readFileSync('deploy/kube-scheduler/config.yaml', 'utf8'));
  expect([profiles[0].schedulerName, extenders[0].managedResources[0].name]).toEqual([
    DEFAULT_SCHEDULER_NAME,
    GPU_RESOURCE,
  ]);
});
