// The chart and the image of an earlier commit, with pods running, are upgraded to this checkout as the docs say.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { importImage } from '../cluster/harness/images.js';
import { GIB, T4 } from '../cluster/install/gpu-node.js';
import { CHART, INSTALL_TIMEOUT_MS, prepareCluster } from '../cluster/install/installation.js';
import { COMPLETED, gated, PATIENCE, podOf, repeated } from '../cluster/install/pods.js';
import { PRODUCT_IMAGE, productArchive } from '../cluster/install/product-image.js';
import { expectTakingTurns } from '../cluster/install/turns.js';
import { scratchDir, waitFor } from '../support/processes.js';

const FROM = process.env.UPGRADE_FROM ?? '7f5caf1';
const BUSY = ['busy-1', 'busy-2'];
/** One process, which keeps the earlier library and its memory throughout. */
const PATIENT = 'patient';
const RUNNING = [...BUSY, PATIENT];
const SMALL = { memory: '1Gi', activity: 'interactive' };

let gpubaton, pods, before;

const recordsOf = async (name) => {
  const { metadata, spec, status } = await pods.get(name);
  const restarts = status.containerStatuses.map(({ restartCount }) => restartCount);
  return { annotations: metadata.annotations, spec, phase: status.phase, restarts };
};

const expectTurns = () => expectTakingTurns(gpubaton, BUSY);

beforeAll(async () => {
  const root = scratchDir();
  const source = execFileSync('git', ['archive', FROM], { cwd: PACKAGE_ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '-C', root], { input: source });
  const archive = productArchive({ root, tag: 'earlier' });
  gpubaton = await prepareCluster({ gpus: [T4] });
  ({ pods } = gpubaton);
  await importImage(gpubaton.cluster.machine, archive);
  gpubaton.chart = join(root, 'deploy/helm/gpubaton');
  await gpubaton.install({ image: { tag: 'earlier' }, daemon: { quantum: '500ms' }, policy: { maxTenantsPerGpu: 3 } });
  await gpubaton.advertised();

  const container = { env: [{ name: 'GPUBATON_DAEMON_WAIT_MS', value: String(PATIENCE.timeoutMs) }] };
  const script = repeated('--memory 12Gi --steps 60 --kernel-ms 500');
  for (const name of BUSY) await pods.create(podOf(name, { memory: '12Gi' }, script, { container }));
  await pods.create(podOf(PATIENT, SMALL, gated('--memory 1Gi --mapped')));
  await pods.allocated(PATIENT);
  await expectTurns();
  before = await Promise.all(RUNNING.map(recordsOf));
}, INSTALL_TIMEOUT_MS);

test(`the upgrade from ${FROM} leaves running pods as they were, and they go on taking turns`, async () => {
  const secret = await gpubaton.secret('gpubaton-webhook-tls');
  gpubaton.chart = CHART;
  await gpubaton.kubectl('apply', '--server-side', '--force-conflicts', `--filename=${join(CHART, 'crds')}`);
  await gpubaton.upgradeChart({ image: PRODUCT_IMAGE, webhook: { memoryResource: true } });
  expect(await gpubaton.secret('gpubaton-webhook-tls')).toEqual(secret);
  await expectTurns();
  expect(await Promise.all(RUNNING.map(recordsOf))).toEqual(before);
  const [{ tenants }] = (await gpubaton.status()).gpus;
  expect(tenants.find(({ tenant }) => tenant === `default/${PATIENT}`)).toMatchObject({ limitBytes: GIB });
});

test('their shares still count, so a new pod waits until one of them has gone', async () => {
  await pods.create(podOf('new', SMALL, gated('--memory 1Gi')));
  await waitFor(async () => (await pods.refusal('new')).includes('tenants'), PATIENCE);
  await pods.signal(PATIENT);
  expect(await pods.ended(PATIENT)).toMatchObject(COMPLETED);
  const { spec } = await pods.allocated('new');
  expect(spec.containers[0].resources.limits['gpubaton.io/memory']).toBe('1Gi');
});

test('a restarted kubelet admits earlier and new pods again, and all end with the right data', async () => {
  await gpubaton.restartKubelet();
  await gpubaton.advertised();
  await expectTurns();
  await Promise.all([...BUSY, 'new'].map(pods.signal));
  for (const name of [...BUSY, 'new']) {
    const { phase, results } = await pods.ended(name);
    expect([phase, new Set(results.map(({ outcome }) => outcome))]).toEqual(['Succeeded', new Set(['ok'])]);
  }
});
