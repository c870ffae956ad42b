import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { pino } from 'pino';
import { parse } from 'yaml';
import { z } from 'zod';
import { connect } from '../../src/kube/client.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { GPU_NODES_PATH, gpuNodeSchema } from '../../src/model/inventory.js';
import { GiB } from '../../src/model/size.js';
import { publishGpuNode } from '../../src/node-daemon/cluster/publisher.js';
import { Inventory } from '../../src/node-daemon/nvml/inventory.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';
import { GPU, podUid, startInProcess } from './in-process.js';

const GPU_NODE = `${GPU_NODES_PATH}/node-a`;

async function startCluster() {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/node-a', { metadata: { uid: 'first' } });
  return api;
}

test('the GPUNode is published, and restored when edited or deleted', async () => {
  const api = await startCluster();
  await startInProcess({ nodeName: 'node-a', kubeconfig: api.kubeconfig });
  expect(await waitFor(() => api.get(GPU_NODE))).toMatchObject({
    apiVersion: 'gpubaton.io/v1alpha1',
    kind: 'GPUNode',
    metadata: { ownerReferences: [{ apiVersion: 'v1', kind: 'Node', name: 'node-a', uid: 'first' }] },
    status: { driverVersion: '580.1', gpus: [GPU] },
  });

  api.patch(GPU_NODE, { metadata: { labels: { team: 'a' } }, status: { gpus: [] } });
  await waitFor(() => api.get(GPU_NODE).status.gpus.length === 1);
  expect(api.get(GPU_NODE).metadata.labels).toEqual({ team: 'a' });

  api.delete('/api/v1/nodes/node-a');
  api.put('/api/v1/nodes/node-a', { metadata: { uid: 'second' } });
  api.delete(GPU_NODE);
  expect((await waitFor(() => api.get(GPU_NODE))).metadata.ownerReferences[0].uid).toBe('second');
  expect(api.requests.map(({ method }) => method).filter((method) => method !== 'GET')).toEqual([
    'POST',
    'PUT',
    'POST',
  ]);
});

test('a field that an old CRD dropped is published once the CRD has it, though no watch tells of that', async () => {
  const api = await startCluster();
  const puts = () => api.requests.filter(({ method }) => method === 'PUT').length;
  api.before = ({ query, body }) => {
    if (query.get('watch')) return new Promise(() => {});
    delete body?.status.gpus[0].cdiKind;
  };
  const warnings = [];
  const log = pino({ level: 'warn' }, { write: (line) => warnings.push(JSON.parse(line).msg) });
  const inventory = new Inventory(log);
  inventory.update({ gpus: [GPU], failures: [] });
  const tuning = { applySpec() {}, subscribe: () => () => {} };
  const context = { client: await connect({ kubeconfig: api.kubeconfig }), nodeName: 'node-a', log };
  const stop = publishGpuNode(context, { inventory, tuning, devicePlugin: { stack: { envCdiKind: 'a.b/gpu' } } }, 10);
  try {
    await waitFor(() => puts() >= 4);
    api.before = undefined;
    await waitFor(() => api.get(GPU_NODE).status.gpus[0].cdiKind === 'a.b/gpu');
    expect(warnings).toEqual([expect.stringContaining("apply the chart's crds/ folder")]);
  } finally {
    stop();
  }
});

test('the lock works through an outage, and what changed meanwhile is published after it', async () => {
  const api = await startCluster();
  await api.stop();
  const daemon = await startInProcess({ nodeName: 'node-a', kubeconfig: api.kubeconfig });
  await (await daemon.job(1, 12, 'resume')).hears('grant');
  await waitFor(() => daemon.logs.some(({ msg }) => msg === 'cannot publish the GPUNode; retrying'));
  daemon.inventory.update({ gpus: [], failures: [{ index: 0, problem: 'lost' }] });
  await api.start();
  expect((await waitFor(() => api.get(GPU_NODE))).status.gpus).toEqual([{ ...GPU, healthy: false, problem: 'lost' }]);
  daemon.inventory.update({ gpus: [GPU], failures: [] });
  await waitFor(() => api.get(GPU_NODE).status.gpus[0].healthy);
});

test("a pod is named, and its recorded share overrules its library's word", async () => {
  const api = await startCluster();
  const daemon = await startInProcess({ nodeName: 'node-a', kubeconfig: api.kubeconfig });
  const client = await daemon.dial(1);
  client.say(`hello version=1 limit=${16 * GiB} working-set=1`, `report gpu=ab12 managed=${GiB} fixed=0 contexts=1`);
  const annotations = writeAssignment({ uuids: [GPU.uuid], share: { memory: 4 * GiB, activity: 0.3 } });
  api.put('/api/v1/namespaces/ml/pods/train', {
    metadata: { uid: podUid(1), annotations },
    spec: { nodeName: 'node-a', priority: 1000 },
  });
  const tenant = await waitFor(async () =>
    (await daemon.control.status()).gpus[0].tenants.find(({ tenant }) => tenant === 'ml/train'),
  );
  expect(tenant).toMatchObject({ limitBytes: 4 * GiB, demandBytes: GiB, weight: 2 });
  client.say(`reserve id=1 gpu=ab12 managed=${5 * GiB} fixed=0 contexts=1`);
  await client.hears('reserved id=1 ok=0 others=0');
});

test('without a node name, no cluster is touched', async () => {
  const api = await startCluster();
  const daemon = await startInProcess({ kubeconfig: api.kubeconfig });
  await (await daemon.job(1, 1)).hears('grant');
  expect(api.requests).toEqual([]);
  expect(daemon.logs.map(({ msg }) => msg)).toEqual(['--kubeconfig has no effect without --node-name', 'listening']);
});

test('the CRD has every field of the model, or the API server would drop it', () => {
  const crd = parse(readFileSync(`${PACKAGE_ROOT}/deploy/helm/gpubaton/crds/gpunodes.yaml`, 'utf8'));
  const shape = ({ type, properties = {}, items, required = [] }) => ({
    type,
    required,
    items: items && shape(items),
    properties: Object.fromEntries(Object.entries(properties).map(([name, field]) => [name, shape(field)])),
  });
  expect(shape(crd.spec.versions[0].schema.openAPIV3Schema.properties.status)).toEqual(
    shape(z.toJSONSchema(gpuNodeSchema, { io: 'input' }).properties.status),
  );
});
