import { CONTEXT_MEMORY } from '../../../model/inventory.js';
import { Residency, type Rates } from './residency.js';
import type { Burst, TracedPod } from './services.js';
import type { GpuRun } from './virtual-gpu.js';

/** What `runOnGpu` gives for one pod. The lock never delays such a pod, and leaving it out halves a replay's time. */
export function runAlone(service: TracedPod, memory: number, rates?: Rates): GpuRun {
  const residency = new Residency<TracedPod>(rates);
  const gpu = { room: Math.max(0, memory - CONTEXT_MEMORY), prefetch: false, inUse: () => false };
  const times = new Map<Burst, number>();
  let [now, pagingSeconds] = [0, 0];
  for (const burst of service.bursts) {
    const paging = residency.bringIn(service, Math.min(gpu.room, burst.bytes), gpu);
    now = Math.max(now, burst.at) + paging + burst.work;
    pagingSeconds += paging;
    times.set(burst, now - burst.at);
  }
  return { times, pagingSeconds, swappedBytes: 0, events: 0, revokedTurns: 0 };
}
