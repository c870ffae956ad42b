import { basename } from 'node:path';
import { Fleet } from '../../placement/cache/gpu-cache.js';
import type { ClusterNode } from '../../extender/settings.js';
import type { Policy } from '../../model/policy.js';
import { fromLedger, noTimeline, type PageSource } from './source.js';

export function fileSource(path: string, nodes: readonly ClusterNode[], policy: Policy): PageSource {
  const fleet = new Fleet();
  for (const { name, gpus } of nodes) fleet.setGpus(name, gpus);
  return {
    title: basename(path),
    ...fromLedger(() => ({ fleet, policy })),
    timeline: noTimeline('nothing runs on the nodes of a cluster file; "gpubaton demo --serve" runs pods on them'),
  };
}
