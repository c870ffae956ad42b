import { expect, test } from '@jest/globals';
import { connect } from '../../src/kube/client.js';
import { GPU_NODES_PATH } from '../../src/model/inventory.js';
import { controlClient } from '../../src/tools/daemon-client/local.js';
import { tuneNodes } from '../../src/tools/daemon-client/tune-nodes.js';
import { startFakeApiServer } from '../support/fake-api-server.js';
import { waitFor } from '../support/processes.js';
import { startInProcess } from './in-process.js';

const GPU_NODE = `${GPU_NODES_PATH}/node-a`;

async function startNode(lock = undefined) {
  const api = await startFakeApiServer();
  api.put('/api/v1/nodes/node-a', { metadata: { uid: 'first' } });
  if (lock) api.put(GPU_NODE, { spec: { lock } });
  const { socketDir } = await startInProcess({ nodeName: 'node-a', kubeconfig: api.kubeconfig });
  await waitFor(() => api.get(GPU_NODE).status.lock);
  const client = await connect({ kubeconfig: api.kubeconfig });
  const tune = (order) => tuneNodes(client, { change: {}, reset: false, timeoutMs: 30_000, ...order });
  const control = controlClient(socketDir);
  return { api, tune, control, settings: async () => (await control.status()).settings };
}

test('a daemon starts with what its GPUNode says, which each kind of reset goes back from or to', async () => {
  const { tune, control, settings } = await startNode({ quantum: '1500ms', queue: 'fifo' });
  expect(await settings()).toMatchObject({ quantumMs: 1500, autoQuantum: false, queue: 'fifo' });
  await control.configure({ quantumMs: 9000 });
  expect(await control.reset()).toMatchObject({ quantumMs: 1500 });

  expect(await tune({ reset: true, change: { graceMs: 61_234 } })).toMatchObject([{ result: 'applied' }]);
  expect(await settings()).toMatchObject({ quantumMs: 30_000, autoQuantum: true, queue: 'feedback', graceMs: 61_234 });
});

test('a bad spec is reported and changes nothing, and an absent daemon is told from an unknown node', async () => {
  const { api, tune, settings } = await startNode({ grace: '1ms' });
  api.put(`${GPU_NODES_PATH}/node-b`, {});
  expect(await tune({ nodes: ['node-a'], change: { queue: 'fifo' } })).toEqual([
    { node: 'node-a', result: 'failed', detail: 'spec.lock.grace: "1ms" is out of range; write from 10ms to 24h' },
  ]);
  expect(await settings()).toMatchObject({ queue: 'feedback' });
  expect(await tune({ nodes: ['node-b'], change: { queue: 'fifo' }, timeoutMs: 0 })).toMatchObject([
    { result: 'stored' },
  ]);
  await expect(tune({ nodes: ['node-a', 'nod-b'] })).rejects.toThrow(
    'there is no GPUNode "nod-b"; did you mean node-b?',
  );
});
