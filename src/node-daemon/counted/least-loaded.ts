import type { PreferenceRequest } from '../kubelet/resource.js';
import { gpuOf } from './device-ids.js';

/**
 * Takes each device from the GPU with the fewest users. `offered` is every device of the resource, and settles ties by
 * its order. A device that is not available is in use, which the kubelet knows even during a burst of pods.
 */
export function leastLoaded(
  { available, required, count }: PreferenceRequest,
  offered: readonly string[],
  otherUsers: (uuid: string) => number,
): string[] {
  const free = new Set(available.filter((id) => !required.includes(id)));
  const gpus = new Map<string, { users: number; free: string[] }>();
  for (const id of offered) {
    const gpu = gpus.get(gpuOf(id)) ?? { users: otherUsers(gpuOf(id)), free: [] };
    gpus.set(gpuOf(id), gpu);
    if (free.has(id)) gpu.free.push(id);
    else gpu.users++;
  }

  const chosen = [...required];
  while (chosen.length < count) {
    const [best] = [...gpus.values()].filter((gpu) => gpu.free.length > 0).sort((a, b) => a.users - b.users);
    if (!best) break;
    chosen.push(...best.free.splice(0, 1));
    best.users++;
  }
  return chosen;
}
