import { basename } from 'node:path';
import { Scheduler } from '../../placement/scheduler.js';
import type { ClusterNode } from '../../files/placement-settings.js';
import type { Policy } from '../../model/policy.js';
import { fromScheduler, noTimeline, type PageSource } from './source.js';

export function fileSource(path: string, nodes: readonly ClusterNode[], policy: Policy): PageSource {
  const scheduler = new Scheduler({ policy });
  for (const { name, gpus } of nodes) scheduler.cache.gpus.setGpus(name, gpus);
  return {
    title: basename(path),
    ...fromScheduler(() => scheduler),
    timeline: noTimeline('nothing runs on the nodes of a cluster file; "gpubaton demo --serve" runs pods on them'),
  };
}
