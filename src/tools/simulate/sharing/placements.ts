import type { Policy } from '../../../model/policy.js';
import { gpusOf, ReplayCluster, type ReplayPod } from '../cluster.js';
import type { Random } from '../random.js';
import { sum } from '../statistics.js';
import type { TracedPod } from './services.js';

/** For each GPU, the services that it ever has. One that was refused is on none. */
export type Layout = TracedPod[][];

export const declaredAt = (services: readonly TracedPod[], time: number): number =>
  sum(services.filter(({ end }) => end > time).map(({ memory }) => memory));

function podOf({ name, memory, activity }: TracedPod): ReplayPod {
  return { name, host: { cpu: 0, memory: 0 }, request: { gpus: 1, models: [], memory, activity } };
}

/** Each GPU is on a node of its own, with CPU and RAM to spare. */
export function placeByExtender(
  services: readonly TracedPod[],
  { gpus, gpuMemory, policy }: { gpus: number; gpuMemory: number; policy: Policy },
  random: Random,
): Layout {
  const nodes = Array.from({ length: gpus }, (_, index) => {
    const name = `node-${index}`;
    return { name, allocatable: { cpu: 1, memory: 1 }, gpus: gpusOf(name, 1, 'replayed', gpuMemory) };
  });
  const cluster = new ReplayCluster(nodes, policy, random);
  const layout = new Map(nodes.flatMap((node) => node.gpus.map(({ uuid }): [string, TracedPod[]] => [uuid, []])));
  const running = new Set<TracedPod>();
  for (const service of services) {
    for (const other of running) if (other.end <= service.start && running.delete(other)) cluster.remove(podOf(other));
    const [uuid] = cluster.schedule(podOf(service)) ?? [];
    if (uuid === undefined) continue;
    layout.get(uuid)?.push(service);
    running.add(service);
  }
  return [...layout.values()];
}

/** Each goes to the GPU with the least declared memory, however much that is. */
export function placeByMemory(services: readonly TracedPod[], gpus: number): Layout {
  const layout = Array.from({ length: gpus }, (): TracedPod[] => []);
  for (const service of services) {
    const declared = layout.map((residents) => declaredAt(residents, service.start));
    layout[declared.indexOf(declared.reduce((a, b) => Math.min(a, b)))]?.push(service);
  }
  return layout;
}

/** The GPUs needed if declared memory may never exceed a GPU's size, by best fit in order of arrival. */
export function gpusToPartition(services: readonly TracedPod[], gpuMemory: number): number {
  const layout: Layout = [];
  for (const service of services) {
    const [fullest] = layout
      .map((residents) => ({ residents, left: gpuMemory - service.memory - declaredAt(residents, service.start) }))
      .filter(({ left }) => left >= 0)
      .sort((a, b) => a.left - b.left);
    if (fullest) fullest.residents.push(service);
    else layout.push([service]);
  }
  return layout.length;
}
