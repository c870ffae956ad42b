import type { CountedPod } from '../../model/inventory.js';
import { DEFAULT_ACTIVITY } from '../../model/request.js';
import type { Tenant } from './gpu-load.js';

/**
 * The pods that came by counted resources, on the GPUs where `assigned` does not have them already. They declare
 * nothing, so each counts for the whole GPU. One without the library cannot take turns, so its thrash-risk ceiling is 0.
 */
export function countedTenants(node: string, pods: readonly CountedPod[], assigned: readonly Tenant[]): Tenant[] {
  return pods.map(({ namespace, name, gpus, library }) => {
    const same = assigned.filter(
      ({ pod, state }) => state !== 'expected' && pod.namespace === namespace && pod.name === name,
    );
    const uuids = gpus.filter((uuid) => !same.some(({ assignment }) => assignment.uuids.includes(uuid)));
    const share = { activity: DEFAULT_ACTIVITY, maxThrashRisk: library ? undefined : 0 };
    return { pod: { namespace, name, uid: '' }, node, assignment: { uuids, share }, state: 'counted' };
  });
}
