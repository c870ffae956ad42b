import { basename } from 'node:path';
import { GpuCache } from '../../placement/cache/gpu-cache.js';
import type { ClusterNode } from '../../files/placement-settings.js';
import type { Policy } from '../../model/policy.js';
import { fromGpuCache, noTimeline, type PageSource } from './source.js';

export function fileSource(path: string, nodes: readonly ClusterNode[], policy: Policy): PageSource {
  const gpuCache = new GpuCache();
  for (const { name, gpus } of nodes) gpuCache.setGpus(name, gpus);
  return {
    title: basename(path),
    ...fromGpuCache(() => ({ gpuCache, policy })),
    timeline: noTimeline('nothing runs on the nodes of a cluster file; "gpubaton demo --serve" runs pods on them'),
  };
}
