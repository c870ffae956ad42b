// examples/quota/kueue.yaml under the real Kueue. Kueue's own webhooks are not registered; the example's Job suspends itself.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { parse, parseAllDocuments } from 'yaml';
import { issueCertificate, YEAR_MS } from '../../src/pki/issue.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { freePort } from '../cluster/harness/ports.js';
import { programPath } from '../cluster/harness/programs.js';
import { projectFile } from '../cluster/scheduling/components.js';
import { gpusOf, PATIENCE } from '../cluster/scheduling/objects.js';
import { startQuotaCluster } from '../cluster/scheduling/quotas.js';
import { run, waitFor } from '../support/processes.js';

const EXAMPLE = parseAllDocuments(projectFile('examples/quota/kueue.yaml')).map((each) => each.toJS());
const JOB = EXAMPLE.find(({ kind }) => kind === 'Job');
const JOBS = '/apis/batch/v1/namespaces/default/jobs';
const WORKLOADS = '/apis/kueue.x-k8s.io/v1beta2/namespaces/default/workloads';

let cluster, objects;

/** Kueue starts only once it has written its CA into each conversion webhook. With one version, none is ever called. */
async function installCrds(url) {
  const module = join(PACKAGE_ROOT, 'test/cluster/programs/kueue');
  const { stdout } = await run('go', ['-C', module, 'mod', 'download', '-json', 'sigs.k8s.io/kueue']);
  const folder = join(JSON.parse(stdout).Dir, 'config/components/crd/bases');
  for (const file of readdirSync(folder)) {
    const body = parse(readFileSync(join(folder, file), 'utf8'));
    body.spec.versions = body.spec.versions.filter(({ storage }) => storage);
    body.spec.conversion = {
      strategy: 'Webhook',
      webhook: { conversionReviewVersions: ['v1'], clientConfig: { url } },
    };
    await cluster.client.request('POST', '/apis/apiextensions.k8s.io/v1/customresourcedefinitions', { body });
  }
  await cluster.kubectl('wait', '--for=condition=Established', 'crd', '--all');
}

async function startKueue() {
  const { machine } = cluster;
  const [port, health] = [await freePort(), `127.0.0.1:${await freePort()}`];
  await installCrds(`https://127.0.0.1:${port}/convert`);
  await cluster.kubectl('create', 'namespace', 'kueue-system');
  await cluster.kubectl('create', 'secret', 'generic', 'kueue-webhook-server-cert', '--namespace=kueue-system');

  // In a pod, the kubelet would mount that Secret here.
  const certDir = machine.path('kueue');
  const { cert, key } = await issueCertificate(['127.0.0.1'], Date.now(), YEAR_MS);
  mkdirSync(certDir);
  writeFileSync(join(certDir, 'tls.crt'), cert);
  writeFileSync(join(certDir, 'tls.key'), key);

  const config = {
    apiVersion: 'config.kueue.x-k8s.io/v1beta2',
    kind: 'Configuration',
    namespace: 'kueue-system',
    health: { healthProbeBindAddress: health },
    metrics: { bindAddress: '0' },
    webhook: { host: '127.0.0.1', port, certDir },
    leaderElection: { leaderElect: false },
    integrations: { frameworks: ['batch/job'] },
    featureGates: { VisibilityOnDemand: false },
  };
  writeFileSync(machine.path('kueue.json'), JSON.stringify(config));
  const ready = async () => (await fetch(`http://${health}/readyz`)).ok;
  await machine.start('kueue', { args: [`--config=${machine.path('kueue.json')}`], ready });
}

beforeAll(async () => {
  if (!existsSync(programPath('kueue'))) throw new Error('Kueue is not built yet; run `npm run test:kueue`');
  ({ cluster, objects } = await startQuotaCluster());
  await startKueue();
});

const podsOf = async (job) => (await objects.pods()).filter(({ metadata }) => metadata.labels['job-name'] === job);
const boundPodOf = (job) => waitFor(async () => (await podsOf(job)).find(({ spec }) => spec.nodeName), PATIENCE);

test('a Job that writes the resource waits for GPU memory, and starts when it is freed', async () => {
  await cluster.apply(...EXAMPLE);
  const first = await boundPodOf('fine-tune');
  expect(gpusOf(first)).toHaveLength(1);

  await cluster.apply({ ...JOB, metadata: { ...JOB.metadata, name: 'next' } });
  const refusal = await waitFor(async () => {
    const { items } = await cluster.client.request('GET', WORKLOADS);
    const workload = items.find(({ metadata }) => metadata.ownerReferences[0].name === 'next');
    return workload?.status?.conditions?.find(({ type, status }) => type === 'QuotaReserved' && status === 'False');
  }, PATIENCE);
  expect(refusal.message).toContain('insufficient unused quota for gpubaton.io/memory');
  expect((await cluster.client.request('GET', `${JOBS}/next`)).spec.suspend).toBe(true);
  expect(await podsOf('next')).toEqual([]);

  await objects.finish(first.metadata.name);
  expect(gpusOf(await boundPodOf('next'))).toHaveLength(1);
});
