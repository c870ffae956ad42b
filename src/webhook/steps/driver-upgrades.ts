import { parseQuantity } from '../../model/quantity.js';
import { prune } from '../edit.js';
import type { Mutation } from '../mutation.js';

const NVIDIA_GPU = 'nvidia.com/gpu';

/**
 * Before a driver upgrade, the GPU Operator evicts the pods that name one of NVIDIA's resources, whatever the amount.
 * It does not look at init containers, so the zero goes on the first regular container.
 */
export function markForDriverUpgrades({ spec, request, settings, before, after }: Mutation): void {
  const [first] = spec.containers;
  if (!first) return;
  const resources = first.resources ?? {};
  const amount = resources.limits?.[NVIDIA_GPU] ?? resources.requests?.[NVIDIA_GPU];
  const isOurs = before.zeroNvidiaGpus === true && amount !== undefined && parseQuantity(amount) === 0n;
  if (request && settings.evictForDriverUpgrades) {
    if (amount === undefined) ((first.resources ??= {}).limits ??= {})[NVIDIA_GPU] = '0';
    if (amount === undefined || isOurs) after.zeroNvidiaGpus = true;
  } else if (isOurs) {
    for (const amounts of [resources.requests, resources.limits]) Reflect.deleteProperty(amounts ?? {}, NVIDIA_GPU);
    prune(resources, 'requests', 'limits');
    prune(first, 'resources');
  }
}
