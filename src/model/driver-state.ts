import { z } from 'zod';

/** Why a daemon is not using NVML. A daemon that has NVML open reports no state. */
export const driverStateSchema = z.object({
  /** `releasing`: NVML is still open. `released`: it is closed on purpose. `waiting`: the driver shows no GPU. */
  state: z.enum(['releasing', 'released', 'waiting']),
  reason: z.string(),
  /** The GPUNode's `spec.releaseGpus`, as the daemon last saw it. */
  releaseGpus: z.boolean().optional(),
});

export type DriverState = z.infer<typeof driverStateSchema>;

// These prefixes go in a GPU's `problem`, not in a field of their own, since an older CRD would drop a new field.
const RELEASED = 'released for maintenance: ';
const WAITING = 'waiting for the driver: ';

/** The `problem` of each GPU while the daemon is in this state. */
export function problemOf({ state, reason }: DriverState): string {
  return (state === 'waiting' ? WAITING : RELEASED) + reason;
}

/** The GPU takes no new pod, but nothing is wrong with it. */
export const isReleased = ({ problem }: { problem?: string }): boolean => problem?.startsWith(RELEASED) ?? false;

export const awaitsDriver = ({ problem }: { problem?: string }): boolean => problem?.startsWith(WAITING) ?? false;

/** Why a GPU takes no new pod. */
export function describeProblem(gpu: { problem?: string }): string {
  if (gpu.problem === undefined) return 'unhealthy';
  return isReleased(gpu) || awaitsDriver(gpu) ? gpu.problem : `unhealthy: ${gpu.problem}`;
}
