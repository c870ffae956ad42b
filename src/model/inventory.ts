import { z } from 'zod';
import { driverStateSchema } from './driver-state.js';
import { limitationSchema } from './limitations.js';
import { API_GROUP } from './names.js';
import { MiB } from './size.js';
import { usageReportSchema } from './usage.js';

/** What one CUDA context is taken to keep on its GPU, whether or not it is running. */
export const CONTEXT_MEMORY = 300 * MiB;

export const GPU_NODE_API_VERSION = `${API_GROUP}/v1alpha1`;
export const GPU_NODES_PATH = `/apis/${GPU_NODE_API_VERSION}/gpunodes`;

const gpuSchema = z.object({
  /** As NVML gives it, prefix included. */
  uuid: z.string().regex(/^[\w./-]+$/),
  index: z.int().nonnegative(),
  model: z.string(),
  /** NVML's total, which is also the most that one pod may declare. */
  memoryBytes: z.int().positive(),
  /** The part of `memoryBytes` that the driver keeps for itself. Absent if it is none, or unknown. */
  reservedBytes: z.int().nonnegative().optional(),
  /** The N of /dev/nvidiaN. */
  minor: z.int().nonnegative().optional(),
  /** The compute mode is EXCLUSIVE_PROCESS, in which a second CUDA context fails. */
  exclusive: z.boolean().optional(),
  healthy: z.boolean(),
  /** Why it is not healthy. */
  problem: z.string().optional(),
  /** Without Unified Memory nothing can be swapped, so the GPU is never oversubscribed. */
  managedMemory: z.boolean().default(true),
  brand: z.string().optional(),
  architecture: z.string().optional(),
  /** Such as 8.0. */
  computeCapability: z.string().optional(),
  /** Such as 0000:3b:00.0. */
  pciBusId: z.string().optional(),
  /** Such as pci0000:3a. */
  pcieRoot: z.string().optional(),
  /** Set where the node's runtime wants the GPU named as KIND=UUID in NVIDIA_VISIBLE_DEVICES. */
  cdiKind: z
    .string()
    .regex(/^[\w.-]+\/[\w.-]+$/)
    .optional(),
  /** Set on a MIG instance, which has its own UUID and memory. All else, `index` included, is its parent's. */
  mig: z.object({ parentUuid: z.string(), index: z.int().nonnegative(), profile: z.string().optional() }).optional(),
});

export type Gpu = z.infer<typeof gpuSchema>;
export type GpuSize = Pick<Gpu, 'memoryBytes' | 'reservedBytes'>;

/** What CUDA can use. Tenants are fitted together in this, and not in the GPU's published size. */
export const usableBytes = ({ memoryBytes, reservedBytes = 0 }: GpuSize): number => memoryBytes - reservedBytes;

/** A pod that got its GPUs through a counted resource, such as nvshare.com/gpu, and so has no assignment. */
const countedPodSchema = z.object({
  namespace: z.string(),
  name: z.string(),
  /** UUIDs. */
  gpus: z.array(z.string()),
  /** Without the library it neither swaps nor takes turns. */
  library: z.boolean(),
});

export type CountedPod = z.infer<typeof countedPodSchema>;

/** The cluster-scoped object, named after its node, in which a daemon publishes its GPUs. */
export const gpuNodeSchema = z.object({
  metadata: z.object({ name: z.string() }),
  status: z
    .object({
      driverVersion: z.string().optional(),
      cudaDriverVersion: z.string().optional(),
      gpus: z.array(gpuSchema).default([]),
      /** A reason from a later release must not hide the GPUs. */
      limitations: z.array(limitationSchema).optional().catch(undefined),
      countedPods: z.array(countedPodSchema).optional(),
      /** An unreadable report must not hide the GPUs. */
      usage: usageReportSchema.optional().catch(undefined),
      /** For people. */
      summary: z
        .object({ healthy: z.string(), models: z.string(), memory: z.string(), problems: z.string().optional() })
        .optional(),
      /** The lock's settings in words, the `spec.lock` that the daemon last saw, and why it ignores that. */
      lock: z.object({ inForce: z.string(), spec: z.string().optional(), problem: z.string().optional() }).optional(),
      /** Absent while the daemon has NVML open. */
      driver: driverStateSchema.optional().catch(undefined),
    })
    .default({ gpus: [] }),
});

export type GpuNode = z.infer<typeof gpuNodeSchema>;
