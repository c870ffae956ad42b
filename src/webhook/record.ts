import { z } from 'zod';
import { tryParseJson } from '../model/json.js';

const bytes = z.int().positive().optional();

/** How much of a memory request and of a memory limit is swap space. */
const swap = z.object({ request: bytes, limit: bytes });

const containerRecord = z.object({
  name: z.string(),
  /** Present if the LD_PRELOAD entry is ours, with the number of the user's entries that were renamed for it to refer to. */
  preload: z.object({ renamed: z.int().nonnegative() }).optional(),
  /** Present if LD_PRELOAD was left alone. */
  preloadFile: z.literal(true).optional(),
  /** Present if the CUDA_VISIBLE_DEVICES entry is ours. */
  cudaVisibleDevices: z.literal(true).optional(),
  swap: swap.optional(),
});

// Fields may be added under the same version: readers drop those that they do not know.
const injectionRecord = z.object({
  version: z.literal(1),
  /** The containers that have the library, its mounts and variables, and the GPU resource. */
  containers: z.array(containerRecord),
  /** The swap space in the pod-level resources. */
  swap: swap.optional(),
  /** Present if the webhook set the scheduler. */
  schedulerName: z.string().optional(),
  /** Present if the webhook set the runtime class. */
  runtimeClassName: z.string().optional(),
  /** The keys of the tolerations that were added. */
  tolerations: z.array(z.string()).optional(),
  /** Present if the first container's `nvidia.com/gpu: 0` is ours. */
  zeroNvidiaGpus: z.literal(true).optional(),
  /** The annotations that stand for a gpubaton.io/memory resource that the user wrote. */
  implied: z.record(z.string(), z.string()).optional(),
  /** Present if the gpubaton.io/memory resource is ours. */
  memoryResource: z.object({ container: z.string(), bytes: z.number().positive().refine(Number.isInteger) }).optional(),
  /** The `nodeName` that became node affinity. */
  nodeName: z.string().optional(),
});

/** What was added to a pod, so that it can be told from the user's own, and changed or undone. */
export type InjectionRecord = z.infer<typeof injectionRecord>;
export type ContainerRecord = z.infer<typeof containerRecord>;
export type SwapBytes = z.infer<typeof swap>;

export function emptyRecord(): InjectionRecord {
  return { version: 1, containers: [] };
}

/** Undefined if the record is unreadable. */
export const parseRecord = (text: string): InjectionRecord | undefined => tryParseJson(injectionRecord, text);
