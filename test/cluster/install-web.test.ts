// gpubaton web against the chart on a node with one simulated 16 GiB GPU.
import { readdirSync } from 'node:fs';
import { beforeAll, expect, test } from '@jest/globals';
import { CLI, waitFor } from '../support/processes.js';
import { NODE_NAME } from './harness/control-plane.js';
import { T4 } from './install/gpu-node.js';
import { INSTALL_TIMEOUT_MS, installGpubaton } from './install/installation.js';
import { PATIENCE, podOf, repeated } from './install/pods.js';

const BUSY = repeated('--memory 10Gi --steps 100 --kernel-ms 500');

let gpubaton, get;

beforeAll(async () => {
  gpubaton = await installGpubaton({ gpus: [T4], values: { daemon: { quantum: '1s' } } });
  for (const name of ['first', 'second']) await gpubaton.pods.create(podOf(name, { memory: '10Gi' }, BUSY));
  const { machine } = gpubaton.cluster;
  await machine.start('web', { command: process.execPath, args: [CLI, 'web'] });
  const port = await machine.forward('127.0.0.1', 8877);
  get = async (path) => (await fetch(`http://127.0.0.1:${port}/api/${path}`)).json();
}, INSTALL_TIMEOUT_MS);

test("lists the GPU's pods, and their turns from the daemon under the same names", async () => {
  await waitFor(async () => {
    const [{ uuid, pods }] = (await get('gpus')).rows;
    expect(pods.map(({ name }) => name).sort()).toEqual(['default/first', 'default/second']);
    const stretches = expect.arrayContaining([expect.objectContaining({ what: 'preempted' })]);
    const lanes = ['default/first', 'default/second'].map((tenant) => ({ tenant, stretches }));
    expect(await get(`timeline?node=${NODE_NAME}`)).toMatchObject({ live: true, gpus: [{ uuid, lanes }] });
    return true;
  }, PATIENCE);
});

test("the image has all of the page's files", async () => {
  const [{ metadata }] = await gpubaton.component('daemon');
  const list = "JSON.stringify(fs.readdirSync('/usr/local/lib/gpubaton/dist/tools/web/public', { recursive: true }))";
  const inImage = JSON.parse(await gpubaton.system.exec(metadata.name, 'node', '--print', list));
  expect(inImage.sort()).toEqual(readdirSync('dist/tools/web/public', { recursive: true }).sort());
});
