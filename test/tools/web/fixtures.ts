import { pino } from 'pino';
import { GpuCache } from '../../../src/placement/cache/gpu-cache.js';
import { DEFAULT_POLICY } from '../../../src/model/policy.js';
import { GiB } from '../../../src/model/size.js';
import { fromScheduler, noTimeline } from '../../../src/tools/web/source.js';

export const log = pino({ level: 'silent' });

export const gpu = (uuid, index = 0, more = {}) => ({
  ...{ uuid, index, model: 'Tesla T4', memoryBytes: 16 * GiB, healthy: true, managedMemory: true },
  ...more,
});

export function place(gpuCache, node, uuid, name, gib, activity = 0.3) {
  const assignment = { uuids: [uuid], share: { memory: gib * GiB, activity } };
  gpuCache.put({ pod: { namespace: 'team', name, uid: name }, node, assignment, state: 'bound' });
}

/** Node N has N % 4 pods of 12Gi on its first GPU, so a risk of 0, 0, 30% or 51%. */
export function gpuCacheOf(nodes, gpusEach = 1) {
  const gpuCache = new GpuCache();
  for (let n = 0; n < nodes; n++) {
    const gpus = Array.from({ length: gpusEach }, (_, index) => gpu(`GPU-${n}-${index}`, index));
    gpuCache.setGpus(`node-${n}`, gpus);
    for (let pod = 0; pod < n % 4; pod++) place(gpuCache, `node-${n}`, `GPU-${n}-0`, `job-${n}-${pod}`, 12);
  }
  return gpuCache;
}

export const sourceOf = (gpuCache, more = {}) => ({
  title: 'test',
  ...fromScheduler(() => ({ cache: { gpus: gpuCache }, policy: DEFAULT_POLICY })),
  timeline: noTimeline('none was recorded'),
  ...more,
});
