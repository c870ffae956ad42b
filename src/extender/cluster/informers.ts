import { z } from 'zod';
import { hasStatus } from '../../kube/api-error.js';
import { connect, type ConnectOptions, type KubeClient } from '../../kube/client.js';
import { UNFINISHED } from '../../kube/pods.js';
import { startInformer, type Informer } from '../../kube/informer.js';
import { amountsSchema, hostResourcesOf } from '../../model/host-resources.js';
import { GPU_NODES_PATH, gpuNodeSchema, type GpuNode } from '../../model/inventory.js';
import { messageOf, UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import type { Scheduler } from '../../placement/scheduler.js';
import { UsageReports } from '../../placement/measured/reports.js';
import { podSchema, type PodView } from '../../placement/pod.js';

const PODS_PATH = '/api/v1/pods';
const NODES_PATH = '/api/v1/nodes';
const EXPIRY_ROUND_MS = 60_000;

const nodeSchema = z.object({
  metadata: z.object({ name: z.string() }),
  status: z.object({ allocatable: amountsSchema }).nullish(),
});

export async function connectToCluster(options: ConnectOptions): Promise<KubeClient> {
  const client = await connect(options);
  if (client) return client;
  throw new UserError('no cluster is configured; name one with --kubeconfig, or describe one with --cluster-file');
}

/** Informers retry for ever, which suits a server. A command has to say at once why they would fail. */
export async function checkAccess(client: KubeClient): Promise<void> {
  for (const path of [NODES_PATH, PODS_PATH, GPU_NODES_PATH]) {
    try {
      await client.request('GET', `${path}?limit=1`);
    } catch (error) {
      if (path === GPU_NODES_PATH && hasStatus(error, 404)) {
        throw new UserError('the cluster has no GPUNode resource; install gpubaton there, or use --cluster-file');
      }
      throw new UserError(`cannot list ${path} (${messageOf(error)}); check the kubeconfig, or use --cluster-file`);
    }
  }
}

/** Fills the scheduler cache with pods, and with the GPUs of every node that has both a Node and a GPUNode. */
export function startInformers(
  client: KubeClient,
  scheduler: Scheduler,
  log: Logger,
  onPublished?: (node: string) => void,
  onPod?: (pod: PodView) => void,
): Informer {
  const nodes = new Set<string>();
  const published = new Map<string, GpuNode['status']>();
  const reports = new UsageReports((node, pods) => scheduler.cache.gpus.setUsage(node, pods), Date.now);
  const expiry = setInterval(() => reports.expire(), EXPIRY_ROUND_MS).unref();
  function update(node: string): void {
    const status = published.get(node);
    if (status && nodes.has(node)) {
      scheduler.cache.gpus.setGpus(node, status.gpus);
      scheduler.cache.gpus.setCounted(node, status.countedPods ?? []);
      reports.set(node, status.usage);
    } else {
      reports.set(node, undefined);
      scheduler.cache.gpus.removeNode(node);
    }
  }

  const informers = [
    startInformer({
      client,
      log,
      path: PODS_PATH,
      query: UNFINISHED,
      parse: (raw) => podSchema.parse(raw),
      onUpsert: (pod) => {
        scheduler.observe(pod);
        onPod?.(pod);
      },
      onDelete: ({ ref }) => scheduler.forget(ref),
    }),
    startInformer({
      client,
      log,
      path: NODES_PATH,
      parse: (raw) => nodeSchema.parse(raw),
      onUpsert: ({ metadata: { name: node }, status }) => {
        scheduler.cache.nodes.setAllocatable(
          node,
          status?.allocatable ? hostResourcesOf(status.allocatable) : undefined,
        );
        nodes.add(node);
        update(node);
      },
      onDelete: ({ metadata: { name: node } }) => {
        scheduler.cache.nodes.setAllocatable(node, undefined);
        nodes.delete(node);
        update(node);
      },
    }),
    startInformer({
      client,
      log,
      path: GPU_NODES_PATH,
      parse: (raw) => gpuNodeSchema.parse(raw),
      onUpsert: ({ metadata: { name }, status }) => {
        published.set(name, status);
        update(name);
        onPublished?.(name);
      },
      onDelete: ({ metadata: { name } }) => {
        published.delete(name);
        update(name);
      },
    }),
  ];
  return {
    synced: Promise.all(informers.map(({ synced }) => synced)).then(() => undefined),
    isCurrent: () => informers.every((informer) => informer.isCurrent()),
    stop: () => {
      clearInterval(expiry);
      informers.forEach((informer) => informer.stop());
    },
  };
}
