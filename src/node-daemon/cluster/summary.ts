import { awaitsDriver, isReleased } from '../../model/driver-state.js';
import type { Gpu, GpuNode } from '../../model/inventory.js';
import { describeLimitation, type Limitation } from '../../model/limitations.js';
import { formatSize } from '../../model/size.js';

const distinct = (values: string[]): string => [...new Set(values)].join(',');

/** For `kubectl get gpunodes`, whose columns can neither count nor format. */
export function summarize(gpus: readonly Gpu[], limitations: readonly Limitation[] = []): GpuNode['status']['summary'] {
  const unhealthy = gpus.filter(({ healthy }) => !healthy);
  // A problem of the whole driver is listed once, without a GPU's index.
  const problems = unhealthy.map((gpu) =>
    isReleased(gpu) || awaitsDriver(gpu) ? gpu.problem : `GPU ${gpu.index}: ${gpu.problem ?? 'unhealthy'}`,
  );
  const limited = limitations.map((each) => `GPU ${each.index}: ${describeLimitation(each)}`);
  return {
    healthy: `${gpus.length - unhealthy.length}/${gpus.length}`,
    models: distinct(gpus.map(({ model }) => model)),
    memory: distinct(gpus.map(({ memoryBytes }) => formatSize(memoryBytes))),
    problems: [...new Set([...problems, ...limited])].join('; ') || undefined,
  };
}
