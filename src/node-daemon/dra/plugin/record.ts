import { z } from 'zod';
import { GPU_ROUTES } from '../../containers/gpu-route.js';

export const RECORD_VERSION = 1;

/** It becomes part of file names and of CDI names. */
export const CLAIM_UID = /^[a-zA-Z\d][\w-]{0,127}$/;

const preparedDeviceSchema = z.object({
  request: z.string(),
  device: z.string(),
  shareId: z.string().optional(),
  uuid: z.string(),
  /** In bytes. Absent with admin access, which takes neither memory nor the lock. */
  share: z
    .object({
      memory: z.int().positive(),
      workingSet: z.int().positive(),
      swap: z.literal(false).optional(),
      compute: z.number().positive().max(1).optional(),
    })
    .optional(),
});

/** A prepared claim, as it is kept on disk. Its CDI spec follows from this and the daemon's flags. */
export const recordSchema = z.object({
  version: z.literal(RECORD_VERSION),
  uid: z.string().regex(CLAIM_UID),
  namespace: z.string(),
  name: z.string(),
  /** The kubelet keeps the CDI names that it was given, so a claim keeps its route when the flag changes. */
  gpuBy: z.enum(GPU_ROUTES).optional(),
  /** With `env`, the names of all claims of the pods that this one was prepared for. */
  podClaims: z.array(z.string()).optional(),
  devices: z.array(preparedDeviceSchema).min(1),
});

export type PreparedDevice = z.infer<typeof preparedDeviceSchema>;
export type ClaimRecord = z.infer<typeof recordSchema>;
