// A container gets the driver's libraries and device nodes only when it is created, so at times only a new one helps.
import { formatDuration } from '../../model/duration.js';
import type { Labels } from '../../model/selector.js';
import type { KernelFacts } from './kernel.js';
import { isBeingValidated, isForVirtualMachines, isLeftAlone, reportedDriverVersion } from './labels.js';

/** An installer makes the device nodes a moment after it has loaded the module. */
const SETTLE_MS = 3000;
const VALIDATION_MS = 60_000;
/** The waits before restarting with no change observed. Nothing tells a container that the toolkit has been set up. */
const RETRY_MS = [30_000, 60_000, 120_000];
/** The kubelet forgets its back-off once a container has run for 10 minutes. */
const LAST_RETRY_MS = 11 * 60_000;

export interface Observation {
  now: number;
  /** `failures`: NVML lists GPUs, and none answers. `mig`: at least one GPU is in MIG mode. */
  sees: 'gpus' | 'mig' | 'failures' | 'nothing';
  hasLibrary: boolean;
  kernel: KernelFacts;
  /** Absent until the node has been read. */
  labels: Labels | undefined;
  nodeHasGpu: boolean;
}

export interface Restart {
  reason: string;
  /** Until the restart is due, what NVML shows may be incomplete. */
  isDue: boolean;
}

function whatChanged(before: Observation, after: Observation): string | undefined {
  if (after.sees === 'mig') {
    return before.kernel.migLayout === after.kernel.migLayout ? undefined : 'the MIG layout has changed';
  }
  if (before.kernel.driverId !== after.kernel.driverId) return "the driver's kernel module has been loaded";
  if (!before.hasLibrary && after.hasLibrary) return "the driver's library has been installed";
  const [was, is] = [before, after].map(({ labels }) => labels && reportedDriverVersion(labels));
  return was !== undefined && is && is !== was ? `the node now reports driver ${is}` : undefined;
}

/** Decides when a daemon in a container exits to get a new one. */
export class RestartPolicy {
  private previous: Observation | undefined;
  private change: { reason: string; at: number } | undefined;
  private wasReleased = false;
  private noGpuSince: number | undefined;

  /** `restarts` counts those made since a daemon last saw a GPU. */
  constructor(private readonly restarts: number) {}

  /** The driver may change in any way while the GPUs are released. */
  noteRelease(): void {
    this.wasReleased = true;
    this.noGpuSince = undefined;
  }

  decide(observation: Observation): Restart | undefined {
    const { now, sees, kernel, labels = {}, nodeHasGpu } = observation;
    this.track(observation);
    if (!nodeHasGpu || isForVirtualMachines(labels) || (kernel.module === 'absent' && sees !== 'mig')) return undefined;
    if (this.change) {
      const settleMs = isBeingValidated(labels) ? VALIDATION_MS : SETTLE_MS;
      return { reason: this.change.reason, isDue: now - this.change.at >= settleMs };
    }
    const retryMs = RETRY_MS[this.restarts] ?? LAST_RETRY_MS;
    if (this.noGpuSince === undefined || now - this.noGpuSince < retryMs || isLeftAlone(labels)) return undefined;
    return { reason: `this container has had no GPU for ${formatDuration(retryMs)}`, isDue: true };
  }

  private track(observation: Observation): void {
    const { now, sees } = observation;
    const afterRelease = this.wasReleased ? 'the driver or the MIG layout may have changed' : undefined;
    const reason = (this.previous && whatChanged(this.previous, observation)) ?? afterRelease;
    if (reason) this.change = { reason, at: now };
    // Whole GPUs that answer show that the container works. MIG instances do not, since others may lack a device node.
    if (sees === 'gpus') this.change = undefined;
    this.noGpuSince = sees === 'nothing' ? (this.noGpuSince ?? now) : undefined;
    this.previous = observation;
    this.wasReleased = false;
  }
}
