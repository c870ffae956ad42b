// scores, top and ctl as a kubectl plugin, against the chart on a node with one simulated 16 GiB GPU.
import { mkdirSync, symlinkSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { CLI, waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, installGpubaton, NAMESPACE } from './install/installation.js';
import { PATIENCE, podOf, repeated } from './install/pods.js';

const BUSY = repeated('--memory 10Gi --steps 100 --kernel-ms 500');

let gpubaton, pods, machine;

const shell = (script, ...args) => machine.run('sh', ['-c', `PATH="$HOME/plugins:$PATH"; ${script}`, 'sh', ...args]);
const plugin = (...args) => shell('kubectl gpubaton "$@"', ...args);
const json = async (...args) => JSON.parse((await plugin(...args, '-o', 'json')).stdout);
const settings = async () => (await json('status', '--node', NODE_NAME)).settings;

beforeAll(async () => {
  const values = { daemon: { quantum: '1s' }, policy: { maxOversubscription: 1.5 } };
  gpubaton = await installGpubaton({ gpus: [T4], values });
  ({ pods } = gpubaton);
  ({ machine } = gpubaton.cluster);
  mkdirSync(machine.path('plugins'));
  symlinkSync(CLI, machine.path('plugins/kubectl-gpubaton'));
  for (const name of ['first', 'second']) await pods.create(podOf(name, { memory: '10Gi' }, BUSY));
  for (const name of ['first', 'second']) await pods.until(name, ({ status }) => status.phase === 'Running');
}, INSTALL_TIMEOUT_MS);

test('top shows a holder and a waiter: once when piped, and live on a terminal', async () => {
  const table = await waitFor(async () => {
    const { stdout } = await plugin('top');
    return /default\/\w+ +holding/.test(stdout) && /default\/\w+ +waiting/.test(stdout) && stdout;
  }, PATIENCE);
  expect(table).toMatch(new RegExp(`^${NODE_NAME} +0 +Tesla T4 +16Gi +20.\\d+Gi +1 +1 `, 'm'));
  expect(table).not.toContain('\x1b');
  expect((await json('top', '-n', 'other')).nodes).toMatchObject([{ gpus: [{ tenants: [] }] }]);

  const quitAtThirdFrame = 'until [ "$(grep -c "q quits" screen)" -ge 3 ]; do sleep 0.2; done; printf q';
  const live = await shell(
    `: > screen; (${quitAtThirdFrame}) | TERM=xterm script -qefc 'kubectl gpubaton top --interval 200ms' screen`,
  );
  expect(live.code).toBe(0);
  expect(live.stdout).toContain('default/first');
  expect(live.stdout.endsWith('\x1b[?25h\x1b[?1049l')).toBe(true);
});

test("scores explains a Pending pod under the running extender's policy, and its advice works", async () => {
  await pods.create(podOf('third', { memory: '8Gi' }, 'true'));
  await pods.refusal('third');
  // The extender does not read this until it restarts.
  const edit = JSON.stringify({ data: { 'policy.yaml': 'maxOversubscription: 8' } });
  await gpubaton.kubectl('patch', 'configmap', 'gpubaton-scheduler', '--patch', edit);

  const { code, stdout, stderr } = await plugin('scores', 'pod/third');
  expect({ code, stderr }).toEqual({ code: 2, stderr: '' });
  expect(stdout).toContain("8Gi more would make declared memory exceed 1.5 times the GPU's 16Gi");
  expect(stdout).toContain(`- set gpubaton.io/memory: "4Gi" (fits on ${NODE_NAME})`);
  expect(stdout).toContain("- raise the policy's maxOversubscription to 1.75");

  await pods.create(podOf('too-much', { memory: '4.25Gi' }, 'true'));
  await pods.refusal('too-much');
  expect(await pods.run(podOf('advised', { memory: '4Gi' }, 'true'))).toMatchObject({ phase: 'Succeeded' });
});

test('a user who may only list gets no status, and is told where the policy came from', async () => {
  const { kubectl } = gpubaton;
  await kubectl('create', 'serviceaccount', 'reader');
  await kubectl(
    'create',
    'clusterrole',
    'reader',
    '--verb=get,list,watch',
    '--resource=pods,nodes,configmaps,gpunodes',
  );
  await kubectl(
    'create',
    'clusterrolebinding',
    'reader',
    '--clusterrole=reader',
    `--serviceaccount=${NAMESPACE}:reader`,
  );
  await kubectl(
    'config',
    'set-credentials',
    'reader',
    `--token=${(await kubectl('create', 'token', 'reader')).trim()}`,
  );
  const cluster = await kubectl('config', 'view', '--minify', '--output=jsonpath={.clusters[0].name}');
  await kubectl('config', 'set-context', 'reader', '--user=reader', `--cluster=${cluster}`);

  const refusal = `ask for get and create on pods/portforward in ${NAMESPACE}`;
  expect(await plugin('top', '--context=reader')).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(refusal),
  });
  expect((await plugin('scores', '--context=reader')).stderr).toContain('its ConfigMap is taken to be current');
  expect(await plugin('ctl', '--context=reader', '--all', '--quantum=2s')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('forbidden'),
  });
});

test("ctl's change shows in kubectl get gpunodes, survives a new daemon, and is undone by --reset", async () => {
  const before = await settings();
  expect(await plugin('ctl', '--node', NODE_NAME, '--quantum=7s')).toMatchObject({ code: 0 });
  expect((await json('ctl', '--all', '--anti-thrash=on')).nodes).toEqual([
    { node: NODE_NAME, result: 'applied', detail: 'anti-thrash on, quantum 7s, grace 10s, queue feedback' },
  ]);
  expect(await gpubaton.kubectl('get', 'gpunodes')).toMatch(/ 1\/1 +Tesla T4 +16Gi +[\d.]+ +antiThrash=on,quantum=7s /);

  const [{ metadata }] = await gpubaton.component('daemon');
  await gpubaton.system.remove(metadata.name);
  await waitFor(async () => (await settings()).quantumMs === 7000, PATIENCE);
  expect(await plugin('ctl', '--all', '--reset')).toMatchObject({ code: 0 });
  expect(await settings()).toEqual(before);
});

test('the image has the plugin too', async () => {
  const [{ metadata }] = await waitFor(async () => {
    const daemons = await gpubaton.component('daemon');
    return daemons.length > 0 && daemons;
  }, PATIENCE);
  expect(await gpubaton.system.exec(metadata.name, 'kubectl-gpubaton', '--help')).toContain('Usage: kubectl gpubaton');
});
