import type { KubeClient } from '../../kube/client.js';
import { EventRecorder } from '../../kube/events.js';
import { describeBypass } from '../../model/scheduler-names.js';
import { formatSize } from '../../model/size.js';
import { riskOf } from '../../placement/scoring/thrash-risk.js';
import type { Logger } from '../../system/log.js';
import type { Metrics } from '../../system/metrics.js';
import type { GpuCache } from '../../placement/cache/gpu-cache.js';
import { fitsAtOnce } from '../../placement/groups/stalls.js';
import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { withoutAssumed, withoutTenants, type GpuLoad } from '../../placement/cache/gpu-load.js';
import { bypassedExtender, keyOf, type PodRef, type PodView } from '../../placement/pod.js';

function describeLoad(load: GpuLoad): string {
  const { gpu, tenants, declaredBytes } = load;
  const pods = tenants.length === 1 ? '1 pod declares' : `${tenants.length} pods declare`;
  const memory = `${formatSize(declaredBytes)} of ${formatSize(gpu.memoryBytes)}`;
  const risk = Math.round(100 * riskOf(load));
  return `GPU ${gpu.index} (${gpu.model}), where ${pods} ${memory} and the thrash risk is ${risk}%`;
}

function describeTurns(node: string, { gpu, tenants }: GpuLoad, hasGroup: boolean): string {
  const crowd = `the ${tenants.length} pods on GPU ${gpu.index} of ${node} do not fit at once`;
  const harm = 'While it waits for its turn, every rank of the job waits';
  return hasGroup
    ? `This pod has ${KEYS.group}, but ${crowd}, because of a counted resource or unswappable memory that came later. ${harm}. Move one of the pods`
    : `This pod looks like a rank of a distributed job, and ${crowd}. ${harm}. Set ${KEYS.group} on the job's pods, so that they go only where they need not take turns`;
}

/** Records Events on the pods that opted in. No Event names a pod of another namespace. */
export class PodEventRecorder {
  private readonly events: EventRecorder;
  private readonly countEviction: (() => void) | undefined;

  constructor({ client, log, metrics }: { client: KubeClient; log: Logger; metrics?: Metrics }) {
    this.events = new EventRecorder({ client, component: 'extender', log, metrics });
    this.countEviction = metrics?.tally('extender_evictions_total', 'Pods evicted for one of higher priority.');
  }

  placed(pod: PodRef, gpuCache: GpuCache): void {
    const tenant = gpuCache.tenant(keyOf(pod));
    if (!tenant) return;
    const { node, assignment } = tenant;
    const loads = gpuCache.loads(node).filter(({ gpu }) => assignment.uuids.includes(gpu.uuid));
    const note = (): string => `Placed on ${node}: ${loads.map(withoutAssumed).map(describeLoad).join('; ')}`;
    this.events.record({ pod, type: 'Normal', reason: 'GPUAssigned', action: 'Binding', note });
    this.warnRanks(node, gpuCache);
  }

  /** Warns each rank on the node that may have to take turns, whether it or a neighbour came last. */
  warnRanks(node: string, gpuCache: GpuCache): void {
    for (const shared of gpuCache.loads(node).filter(({ hasRank }) => hasRank)) {
      const load = withoutTenants(shared, ({ state }) => state === 'expected' || state === 'nominated');
      if (fitsAtOnce(load)) continue;
      for (const { pod, assignment } of load.tenants.filter(({ assignment }) => assignment.share.rank)) {
        const note = (): string => describeTurns(node, load, assignment.share.group !== undefined);
        this.events.record({ pod, type: 'Warning', reason: 'GPURankTakesTurns', action: 'Binding', note });
      }
    }
  }

  evicted(pod: PodRef, by: PodRef, node: string): void {
    this.countEviction?.();
    const whom = by.namespace === pod.namespace ? `pod ${by.name}` : `the pod with UID ${by.uid}`;
    const note = (): string => `Evicted from ${node} to free GPU memory for ${whom}, which has a higher priority`;
    this.events.record({ pod, type: 'Warning', reason: 'GPUPreempted', action: 'Preempting', note });
  }

  /** A pod that the extender bound and whose annotations were edited later is still a tenant, and keeps its GPUs. */
  warnIfBypassed(pod: PodView, gpuCache: GpuCache): void {
    if (!bypassedExtender(pod) || pod.deleteBy !== undefined || gpuCache.tenant(keyOf(pod.ref))) return;
    const note = (): string => `This pod ${describeBypass(pod.schedulerName)}`;
    this.events.record({ pod: pod.ref, type: 'Warning', reason: 'GPUNotAssigned', action: 'Binding', note });
  }

  askedForNode(pod: PodRef, placeholder: string): void {
    const note = (): string => `No node has room, so the pod ${placeholder} asks the node autoscaler for another`;
    this.events.record({ pod, type: 'Normal', reason: 'GPUNodeRequested', action: 'Scheduling', note });
  }

  stop(): void {
    this.events.stop();
  }
}
