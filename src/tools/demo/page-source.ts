import { Scheduler } from '../../placement/scheduler.js';
import type { ClusterNode } from '../../files/placement-settings.js';
import { fullName } from '../../model/names.js';
import type { Policy } from '../../model/policy.js';
import type { Timeline } from '../web/api.js';
import { fromScheduler, type PageSource } from '../web/source.js';
import { lanesByGpu } from '../web/timeline.js';
import { SPEED } from './machine.js';
import type { PlacedPod, PodRun } from './run-pods.js';

export interface DemoRecord {
  placed: readonly PlacedPod[];
  runs: readonly PodRun[];
}

/** In simulated time, from the first turn on the node. */
function recordingOf(runs: readonly PodRun[]): Timeline {
  const origin = Math.min(...runs.flatMap(({ turns }) => turns.map(({ start }) => start)));
  const stretches = runs.flatMap(({ pod: { metadata }, turns }) =>
    turns.map(({ gpus, start, end, why }) => ({
      tenant: fullName(metadata),
      gpus,
      start: (start - origin) * SPEED,
      end: (end - origin) * SPEED,
      what: why,
    })),
  );
  return { live: false, end: Math.max(0, ...stretches.map(({ end }) => end)), gpus: lanesByGpu(stretches) };
}

/** The cluster as the demo left it, with the turns that its daemons recorded. */
export function demoSource(nodes: readonly ClusterNode[], policy: Policy, { placed, runs }: DemoRecord): PageSource {
  const scheduler = new Scheduler({ policy });
  for (const { name, gpus } of nodes) scheduler.cache.gpus.setGpus(name, gpus);
  for (const { pod, node, assignment } of placed) {
    const { namespace, name, uid } = pod.metadata;
    scheduler.cache.gpus.put({ pod: { namespace, name, uid }, node: node.name, assignment, state: 'bound' });
  }
  return {
    title: 'Demo',
    simulated: true,
    ...fromScheduler(() => scheduler),
    timeline: (name) => Promise.resolve(recordingOf(runs.filter(({ node }) => node.name === name))),
  };
}
