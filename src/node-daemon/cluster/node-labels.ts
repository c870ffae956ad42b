import { z } from 'zod';
import { startInformer } from '../../kube/informer.js';
import type { Labels } from '../../model/selector.js';
import type { NodeContext } from './pods.js';

const nodeSchema = z.object({ metadata: z.object({ labels: z.record(z.string(), z.string()).default({}) }) });

export interface NodeLabels {
  /** Absent until the node has been seen. */
  current(): Labels | undefined;
  /** Patches the labels that differ from `wanted`, if any. */
  ensure(wanted: Labels, signal: AbortSignal): Promise<void>;
  stop(): void;
}

export function watchNodeLabels({ client, nodeName, log }: NodeContext): NodeLabels {
  let labels: Labels | undefined;
  const watch = startInformer({
    client,
    log,
    path: '/api/v1/nodes',
    query: { fieldSelector: `metadata.name=${nodeName}` },
    parse: (raw) => nodeSchema.parse(raw).metadata.labels,
    onUpsert: (latest) => (labels = latest),
    onDelete: () => (labels = undefined),
  });
  return {
    current: () => labels,
    async ensure(wanted, signal) {
      const changes = Object.entries(wanted).filter(([key, value]) => labels && labels[key] !== value);
      if (changes.length === 0) return;
      const metadata = { labels: Object.fromEntries(changes) };
      await client.request('PATCH', `/api/v1/nodes/${nodeName}`, { body: { metadata }, signal });
      log.info(metadata, 'labelled the node');
    },
    stop: () => watch.stop(),
  };
}
