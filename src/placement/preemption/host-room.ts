import type { HostResources } from '../../model/host-resources.js';
import type { Tenant } from '../cache/gpu-load.js';
import type { SchedulerCache } from '../cache/scheduler-cache.js';

/** CPU is counted in thousandths, so a sum that is off by less is a rounding error. */
const SLACK = 1e-6;

/** Whether a node has the CPU and RAM for more pods, once some tenants are gone. An amount that is unknown suffices. */
export function hasHostRoom(
  { nodes, pods }: SchedulerCache,
  node: string,
  wanted: readonly HostResources[],
  gone: readonly Tenant[],
): boolean {
  const { allocatable, requested } = nodes.get(node) ?? {};
  if (!allocatable || !requested) return true;
  const freed = gone.flatMap((tenant) => (tenant.node === node ? (pods.get(tenant.pod)?.host ?? []) : []));
  return (['cpu', 'memory'] as const).every((resource) => {
    const sum = (amounts: readonly HostResources[]): number => amounts.reduce((all, each) => all + each[resource], 0);
    const free = allocatable[resource] - requested[resource] + sum(freed);
    return allocatable[resource] === 0 || sum(wanted) === 0 || sum(wanted) <= free + SLACK;
  });
}
