import { z } from 'zod';

/** The hidden flag of `gpubaton doctor` that the probe's pod runs with. */
export const INSIDE_FLAG = '--inside-probe';

const runSchema = z.object({
  /** As the workload prints it, or `late`, or how it died. */
  outcome: z.string(),
  /** What the workload and the library printed, without the debug lines. */
  messages: z.string(),
});

/** What the pod saw. The command outside judges it, and may be of another release, so fields are only ever added. */
export const observationSchema = z.object({
  hasLibrary: z.boolean(),
  hasDriver: z.boolean(),
  cudaProblem: z.string().optional(),
  /** The UUIDs of the GPUs that CUDA lists, in hex digits alone. */
  gpus: z.array(z.string()),
  /** A small allocation and kernels on it. Absent if what is above rules that out. */
  work: runSchema
    .extend({ totalMemory: z.number().optional(), lock: z.enum(['granted', 'waiting', 'unasked', 'no-daemon']) })
    .optional(),
  /** An allocation of more than `totalMemory`. */
  excess: runSchema.extend({ refusedByLibrary: z.boolean() }).optional(),
});

export type ProbeObservation = z.infer<typeof observationSchema>;
