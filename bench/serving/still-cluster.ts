import { createServer } from 'node:http';
import { writeAssignment } from '#gpubaton/model/assignment.js';
import { GPU_NODES_PATH } from '#gpubaton/model/inventory.js';
import { readRequest } from '#gpubaton/model/request.js';
import { listen } from '#gpubaton/system/net/listen.js';
import { draw, gpuNodeOf, GPUS_PER_NODE, gpuUuid, nodeName, nodeOf, podOf, uuidOf } from './objects.js';

export const PODS_PER_NODE = 20;
const PAGE_SIZE = 500;

/** On a random GPU of its node, so that loads differ and every node has to be weighed. */
function runningPod(index: number): { metadata: object; spec: object; status: object } {
  const { metadata, spec } = podOf(`running-${index}`);
  const reading = readRequest(metadata.annotations);
  if (reading.kind !== 'request') throw new Error(`${metadata.name} asks for no GPU`);
  const node = Math.floor(index / PODS_PER_NODE);
  const uuids = [gpuUuid(node, draw(metadata.name, GPUS_PER_NODE))];
  const annotations = { ...metadata.annotations, ...writeAssignment({ uuids, share: reading.request }) };
  return {
    metadata: { ...metadata, annotations },
    spec: { ...spec, nodeName: nodeName(node) },
    status: { phase: 'Running' },
  };
}

/** An API server that lists a cluster in which nothing happens. */
export async function serveStillCluster(nodes: number): Promise<{ kubeconfig: string; stop(): void }> {
  const collections = new Map<string, [count: number, make: (index: number) => { metadata: object }]>([
    ['/api/v1/nodes', [nodes, nodeOf]],
    [GPU_NODES_PATH, [nodes, gpuNodeOf]],
    ['/api/v1/pods', [nodes * PODS_PER_NODE, runningPod]],
  ]);
  const server = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url ?? '', 'http://127.0.0.1');
    const collection = collections.get(pathname);
    if (!collection) {
      response.writeHead(404).end();
    } else if (searchParams.has('watch')) {
      response.flushHeaders();
      setTimeout(() => response.end(), Number(searchParams.get('timeoutSeconds')) * 1000).unref();
    } else {
      const [count, make] = collection;
      const from = Number(searchParams.get('continue'));
      const to = Math.min(count, from + PAGE_SIZE);
      const items = Array.from({ length: to - from }, (_, offset) => {
        const object = make(from + offset);
        const uid = uuidOf(`${pathname}/${from + offset}`);
        return { ...object, metadata: { ...object.metadata, uid, resourceVersion: '1' } };
      });
      response.end(JSON.stringify({ metadata: { resourceVersion: '1', continue: to < count ? `${to}` : '' }, items }));
    }
  });
  const port = await listen(server, { host: '127.0.0.1', port: 0 });
  const kubeconfig = JSON.stringify({
    'current-context': 'still',
    contexts: [{ name: 'still', context: { cluster: 'still', user: 'still' } }],
    clusters: [{ name: 'still', cluster: { server: `http://127.0.0.1:${port}` } }],
    users: [{ name: 'still', user: {} }],
  });
  return { kubeconfig, stop: () => server.close().closeAllConnections() };
}
