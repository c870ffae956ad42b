// The way in without Helm.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { T4 } from './install/gpu-node.js';
import { SCHEDULER_IMAGE } from './install/images.js';
import { INSTALL_TIMEOUT_MS, prepareCluster } from './install/installation.js';
import { COMPLETED, podOf, workload } from './install/pods.js';
import { PRODUCT_IMAGE } from './install/product-image.js';

let gpubaton, folder;

beforeAll(async () => {
  gpubaton = await prepareCluster({ gpus: [T4] });
  folder = gpubaton.cluster.machine.path('manifests');
  cpSync(join(PACKAGE_ROOT, 'deploy/manifests'), folder, { recursive: true });
  const file = join(folder, 'kustomization.yaml');
  const kustomization = parse(readFileSync(file, 'utf8'));
  for (const image of kustomization.images) {
    const { repository, tag } = image.name.endsWith('kube-scheduler') ? SCHEDULER_IMAGE : PRODUCT_IMAGE;
    Object.assign(image, { newName: repository, newTag: tag });
  }
  writeFileSync(file, stringify(kustomization));
}, INSTALL_TIMEOUT_MS);

test('the rendered manifests apply, and then run a pod', async () => {
  await gpubaton.cluster.kubectl('apply', '--kustomize', folder);
  await gpubaton.rolledOut();
  const pod = podOf('sharing', { memory: '12Gi' }, workload('--memory 12Gi --steps 2'));
  expect(await gpubaton.pods.run(pod)).toMatchObject(COMPLETED);
  expect((await gpubaton.status()).history.map(({ tenant }) => tenant)).toContain('default/sharing');
});

test('applying them again leaves the certificate alone', async () => {
  const certificate = await gpubaton.secret('gpubaton-webhook-tls');
  await gpubaton.cluster.kubectl('apply', '--kustomize', folder);
  expect(await gpubaton.secret('gpubaton-webhook-tls')).toEqual(certificate);
  expect(await gpubaton.pods.run(podOf('later', { memory: '2Gi' }, workload('--memory 1Gi')))).toMatchObject(COMPLETED);
});
