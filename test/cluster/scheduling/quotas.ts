// A control plane on which quotas are counted and sharing pods are placed.
import { waitFor } from '../../support/processes.js';
import { startControlPlane } from '../harness/control-plane.js';
import { startControllers } from '../harness/node.js';
import { installGpuNodes, startExtender, startWebhook } from './components.js';
import { L4, Objects, PATIENCE, podOf } from './objects.js';

/** The node controllers stay off, since they would evict the pods of a node that has no kubelet. */
const CONTROLLERS = 'resourcequota,job,serviceaccount,root-ca-cert-publisher';

export async function startQuotaCluster(...webhookFlags) {
  const cluster = await startControlPlane();
  const objects = new Objects(cluster.client);
  await installGpuNodes(cluster);
  await objects.addNode('a', [L4, L4]);
  const [extender] = await Promise.all([
    startExtender(cluster),
    startWebhook(cluster, ...webhookFlags),
    startControllers(cluster, { controllers: CONTROLLERS }),
  ]);
  const probe = () => objects.create(podOf('probe', { memory: '1Gi' }), '?dryRun=All');
  await waitFor(async () => (await probe()).spec.schedulerName === 'gpubaton-scheduler', PATIENCE);
  return { cluster, objects, extender };
}
