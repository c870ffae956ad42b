import { z } from 'zod';
import { ifNotFound } from '../../kube/api-error.js';
import { startInformer } from '../../kube/informer.js';
import { GPU_NODES_PATH, gpuNodeSchema } from '../../model/inventory.js';
import type { NodeContext } from './pods.js';

/** Waiters stop waiting for a daemon after 10 s, so a silent API server must not hold up the start for long. */
const FIRST_READ_MS = 2000;

const nodeSchema = z
  .object({
    metadata: z.object({ labels: z.record(z.string(), z.string()).default({}) }),
    spec: z.object({ unschedulable: z.boolean().optional() }).optional(),
  })
  .transform(({ metadata, spec }) => ({ labels: metadata.labels, isCordoned: spec?.unschedulable ?? false }));

/** Each part is read by itself, so that an edited status cannot hide the spec. */
const ownGpuNodeSchema = z.object({
  spec: z.object({ releaseGpus: z.boolean().optional() }).optional().catch(undefined),
  status: gpuNodeSchema.shape.status.catch({ gpus: [] }),
});

interface Watched<T> {
  /** False until the API server has answered. */
  isKnown: boolean;
  /** Absent if there is no such object. */
  object: T | undefined;
  stop(): void;
}

async function watchObject<T>(
  { client, nodeName, log }: NodeContext,
  path: string,
  schema: z.ZodType<T>,
  onChange: () => void,
): Promise<Watched<T>> {
  const watched: Watched<T> = { isKnown: false, object: undefined, stop: () => watch.stop() };
  try {
    const raw = await client.request('GET', `${path}/${nodeName}`, { timeoutMs: FIRST_READ_MS }).catch(ifNotFound);
    Object.assign(watched, { object: schema.optional().parse(raw), isKnown: true });
  } catch {
    // The watch logs the cause, and retries.
  }
  let isListed = false;
  function set(object: T | undefined): void {
    isListed = true;
    Object.assign(watched, { object, isKnown: true });
    onChange();
  }
  const query = { fieldSelector: `metadata.name=${nodeName}` };
  const parse = (raw: unknown): T => schema.parse(raw);
  const watch = startInformer({ client, log, path, query, parse, onUpsert: set, onDelete: () => set(undefined) });
  void watch.synced.then(() => isListed || set(undefined));
  return watched;
}

export interface OwnNode {
  node: Watched<z.infer<typeof nodeSchema>>;
  gpuNode: Watched<z.infer<typeof ownGpuNodeSchema>>;
  stop(): void;
}

/** Follows this node's Node and GPUNode. Resolves after one attempt to read each. */
export async function watchOwnNode(context: NodeContext, onChange: () => void): Promise<OwnNode> {
  const [node, gpuNode] = await Promise.all([
    watchObject(context, '/api/v1/nodes', nodeSchema, onChange),
    watchObject(context, GPU_NODES_PATH, ownGpuNodeSchema, onChange),
  ]);
  return { node, gpuNode, stop: () => [node, gpuNode].forEach((watched) => watched.stop()) };
}
