// A release's life on a real API server. No pod runs: the webhook is a process, with its pod's arguments and rights.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { CLI, waitFor } from '../support/processes.js';
import { RELEASE, valuesText } from './chart/helm.js';
import { startControlPlane } from './harness/control-plane.js';

let cluster;

const helm = (args, values = {}) => cluster.machine.output('helm', args, { input: valuesText(values) });
const get = async (...args) => JSON.parse(await cluster.kubectl('get', '--namespace=gpubaton', '-o', 'json', ...args));
const OURS = '--selector=app.kubernetes.io/name=gpubaton';

async function certificates() {
  const secrets = (await get('secrets', OURS)).items.map(({ data }) => data?.['tls.crt'] && data);
  const { webhooks } = await get('mutatingwebhookconfiguration/gpubaton');
  return [...secrets, ...webhooks.map(({ clientConfig }) => clientConfig.caBundle)];
}

async function letWebhookIssue() {
  const kubeconfig = parse(readFileSync(cluster.kubeconfigOf('admin'), 'utf8'));
  const token = await cluster.kubectl('create', 'token', 'gpubaton-webhook', '--namespace=gpubaton');
  kubeconfig.users[0].user = { token: token.trim() };
  const file = cluster.kubeconfigOf('webhook');
  writeFileSync(file, JSON.stringify(kubeconfig));
  const [{ args }] = (await get('deployment/gpubaton-webhook')).spec.template.spec.containers;
  const local = ['--listen=127.0.0.1:0', `--kubeconfig=${file}`];
  await cluster.machine.start('webhook', { command: process.execPath, args: [CLI, ...args, ...local] });
  await waitFor(async () => (await certificates()).every(Boolean), { timeoutMs: 120_000, intervalMs: 500 });
  // Stopped, so that it cannot put back what an upgrade takes away.
  await cluster.machine.stop('webhook');
}

beforeAll(async () => {
  cluster = await startControlPlane();
}, 300_000);

// Client-side is the three-way merge that Helm 3 makes.
test.each([
  [true, true],
  [false, false],
  [false, true],
])(
  'installed server-side (%s) and upgraded server-side (%s), certificates stay until uninstall',
  async (first, then) => {
    const scheduler = { mode: 'own' };
    await helm(['install', ...RELEASE, '--create-namespace', `--server-side=${first}`], { scheduler });
    await letWebhookIssue();
    const issued = await certificates();
    expect(issued).toHaveLength(7);

    await helm(['upgrade', ...RELEASE, `--server-side=${then}`], { scheduler, policy: { strategy: 'spread' } });
    expect((await get('configmap/gpubaton-extender')).data['policy.yaml']).toContain('spread');
    expect(await certificates()).toEqual(issued);
    await helm(['rollback', 'gpubaton', '--namespace=gpubaton']);
    expect(await certificates()).toEqual(issued);

    await helm(['uninstall', 'gpubaton', '--namespace=gpubaton']);
    const kinds = (await cluster.kubectl('api-resources', '--verbs=list,delete', '-o', 'name')).trim().split('\n');
    expect((await get(kinds.join(','), OURS)).items).toEqual([]);
  },
);

test('the rendered manifests apply, and applying them again leaves the certificates', async () => {
  const apply = () => cluster.kubectl('apply', '--kustomize', join(PACKAGE_ROOT, 'deploy/manifests'));
  await apply();
  await letWebhookIssue();
  const issued = await certificates();
  expect(issued).toHaveLength(5);
  await apply();
  expect(await certificates()).toEqual(issued);
});
