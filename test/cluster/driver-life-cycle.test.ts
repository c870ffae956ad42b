// The driver comes late, is upgraded and gets a MIG layout, under NVIDIA's runtime as the GPU Operator sets it up.
// No operator runs: the test sets its labels.
import { beforeAll, expect, test } from '@jest/globals';
import { runCli, waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { GIB } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, prepareCluster } from './install/installation.js';
import { PLATFORMS } from './install/platforms.js';
import { COMPLETED, gated, isReady, PATIENCE, podOf } from './install/pods.js';

const A100 = { model: 'NVIDIA A100-SXM4-40GB', memory: 40 * GIB };
const HALF = { profile: '3g.20gb', memory: 20 * GIB };
const EXITED_FOR_RESTART = { lastState: { terminated: { exitCode: 75 } } };

let gpubaton, pods;

beforeAll(async () => {
  gpubaton = await prepareCluster({ platform: 'operator' });
  ({ pods } = gpubaton);
  const webhook = { replicas: 1, evictForDriverUpgrades: true };
  await gpubaton.reconfigure({ ...PLATFORMS.operator.values, webhook, scheduler: { replicas: 1 } });
}, INSTALL_TIMEOUT_MS);

const daemon = async () => (await gpubaton.system.list('app.kubernetes.io/component=daemon'))[0];
const container = async () => (await daemon()).status.containerStatuses[0];
const setUpgradeState = (state) =>
  gpubaton.kubectl('label', 'node', NODE_NAME, '--overwrite', `nvidia.com/gpu-driver-upgrade-state=${state}`);
const reaches = (state) => waitFor(async () => (await gpubaton.gpuNode()).status.driver?.state === state, PATIENCE);
const ctl = (flag) =>
  runCli(['ctl', `--kubeconfig=${gpubaton.cluster.kubeconfigOf('test')}`, '--all', '--timeout=3m', flag]);

test('a daemon that started before the driver is not Ready, and gets the GPU in a new container', async () => {
  await waitFor(
    async () => (await gpubaton.system.logs((await daemon()).metadata.name)).includes('"not ready"'),
    PATIENCE,
  );
  expect(isReady(await daemon())).toBe(false);
  await gpubaton.installDriver([A100]);
  await gpubaton.advertised();
  expect(await container()).toMatchObject(EXITED_FOR_RESTART);
  await gpubaton.rolledOut();
});

test("the operator's label clears the way for an upgrade, and the operator can find the pods to evict", async () => {
  await pods.create(podOf('running', { memory: '2Gi' }, gated('--memory 1Gi --steps 2')));
  const { spec } = await pods.allocated('running');
  expect(spec.containers[0].resources.limits['nvidia.com/gpu']).toBe('0');

  await setUpgradeState('pod-deletion-required');
  await reaches('released');
  await waitFor(async () => (await gpubaton.allocatable()) === 0, PATIENCE);
  await expect(gpubaton.gpus.unload()).rejects.toThrow();
  await pods.signal('running');
  expect(await pods.ended('running')).toMatchObject(COMPLETED);
  expect((await gpubaton.status()).history).toContainEqual(expect.objectContaining({ tenant: 'default/running' }));
  await gpubaton.gpus.unload();

  await gpubaton.gpus.load();
  await setUpgradeState('upgrade-done');
  await reaches(undefined);
});

test('ctl clears the way for a MIG change, whose instances a new container finds', async () => {
  const { restartCount } = await container();
  expect(await ctl('--release-gpus')).toMatchObject({ code: 0 });
  await gpubaton.gpus.setMig(0, [HALF, HALF]);
  await gpubaton.node.removeDriver();
  await gpubaton.node.restoreDriver();
  expect(await ctl('--resume-gpus')).toMatchObject({ code: 0 });
  const instance = { healthy: true, mig: { profile: HALF.profile } };
  expect((await gpubaton.gpuNode()).status.gpus).toMatchObject([instance, instance]);
  await waitFor(async () => (await container()).restartCount > restartCount, PATIENCE);
});
