import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { writeAssignment } from '../../src/model/assignment.js';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { mutatePod } from '../../src/webhook/mutate.js';
import { gpu, rawPod, schedulerFor } from '../placement/fixtures.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { runCli, scratchDir, startCli, waitFor } from '../support/processes.js';

const requesting = (cpu, memory) => [{ name: 'main', image: 'x', resources: { requests: { cpu, memory } } }];
/** Alone its 28Gi strand nothing on node a, but with 16Gi of swap they do. */
const POD = { apiVersion: 'v1', kind: 'Pod', ...rawPod('new', { share: 'true' }) };
POD.spec = { containers: requesting('1', '28Gi') };
const MANIFEST = join(scratchDir(), 'pod.json');

let api;

beforeAll(async () => {
  writeFileSync(MANIFEST, JSON.stringify(POD));
  api = await startFakeApiServer();
  for (const [node, memory] of Object.entries({ a: '64Gi', b: '256Gi', c: '32Gi' })) {
    api.put(`/api/v1/nodes/${node}`, { status: { allocatable: { cpu: '64', memory } } });
    const gpus = (node === 'c' ? [0] : [0, 1]).map((index) => gpu(`${node}${index}`, 16, { index }));
    api.put(`${GPU_NODES_PATH}/${node}`, { status: { gpus } });
  }
  api.put('/api/v1/namespaces/default/pods/typical', {
    metadata: { annotations: writeAssignment({ uuids: ['c0'], share: { activity: 0.3 } }) },
    spec: { nodeName: 'c', containers: requesting('8', '32Gi') },
  });
});

async function scores(...args) {
  const { stdout, stderr, code } = await runCli(['scores', '--kubeconfig', api.kubeconfig, '-o=json', ...args]);
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^.*found no running extender.*\n$/)]);
  return JSON.parse(stdout).nodes.map(({ score }) => score);
}

test('a manifest, and a size with its requests, score as the extender scores the admitted pod', async () => {
  const extender = startCli(['extender', '--kubeconfig', api.kubeconfig, '--listen', '127.0.0.1:0']);
  const scheduler = schedulerFor(await waitFor(() => /"port":(\d+)/.exec(extender.stderr)?.[1]));
  await waitFor(async () => (await fetch(`${scheduler.url}/readyz`)).ok);
  const answer = await scheduler.prioritize(mutatePod(POD, DEFAULT_SETTINGS).pod, ['a', 'b', 'c']);
  await extender.stop();

  const expected = answer.map(({ Score }) => Score);
  expect(expected[1]).toBeGreaterThan(expected[0]);
  expect(await Promise.all([scores('-f', MANIFEST), scores('--cpu', '1', '--ram', '44Gi')])).toEqual([
    expected,
    expected,
  ]);
});

test("the swap of a manifest is what the cluster's webhook would add", async () => {
  api.put('/api/v1/namespaces/gpubaton/pods/webhook', {
    metadata: { labels: { 'app.kubernetes.io/name': 'gpubaton', 'app.kubernetes.io/component': 'webhook' } },
    spec: { containers: [{ args: ['webhook', '--no-swap-reservation'] }] },
    status: { phase: 'Running' },
  });
  expect((await scores('-f', MANIFEST)).slice(0, 2)).toEqual([7, 6]);
});

test.each([
  [['-f', MANIFEST, '-f', MANIFEST], '-f is given twice; score one pod at a time'],
  [['new', '--cpu', '4'], '--cpu and --ram are for a hypothetical pod; leave them out, or give the pod with -f'],
])('what would be ignored is refused (%#)', async (args, message) => {
  const result = await runCli(['scores', '--kubeconfig', api.kubeconfig, ...args]);
  expect(result).toMatchObject({ code: 1, stderr: `gpubaton: ${message}\n` });
});
