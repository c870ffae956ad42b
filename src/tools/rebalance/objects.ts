import { z } from 'zod';
import { nodeSelectorTermSchema } from '../../model/selector.js';
import { podSchema } from '../../placement/pod.js';

const amounts = z.record(z.string(), z.string()).default({});
const labels = z.record(z.string(), z.string()).default({});
const resources = z.object({ requests: amounts }).prefault({});
const containerSchema = z.object({
  resources,
  restartPolicy: z.string().optional(),
  ports: z.array(z.object({ hostPort: z.number().optional() })).default([]),
});
const containers = z.array(containerSchema).default([]);

const nodeAffinitySchema = z.object({
  requiredDuringSchedulingIgnoredDuringExecution: z
    .object({ nodeSelectorTerms: z.array(nodeSelectorTermSchema) })
    .optional(),
  preferredDuringSchedulingIgnoredDuringExecution: z.array(z.unknown()).default([]),
});

const tolerationSchema = z.object({
  key: z.string().default(''),
  operator: z.string().default('Equal'),
  value: z.string().default(''),
  effect: z.string().default(''),
});

const specSchema = z.object({
  containers,
  initContainers: containers,
  resources,
  overhead: amounts,
  nodeSelector: labels,
  tolerations: z.array(tolerationSchema).default([]),
  affinity: z
    .object({
      nodeAffinity: nodeAffinitySchema.optional(),
      podAffinity: z.unknown().optional(),
      podAntiAffinity: z.unknown().optional(),
    })
    .default({}),
  topologySpreadConstraints: z.array(z.unknown()).default([]),
  resourceClaims: z.array(z.unknown()).default([]),
  volumes: z.array(z.object({ persistentVolumeClaim: z.unknown().optional() })).default([]),
});

const ownerSchema = z.object({
  kind: z.string(),
  name: z.string(),
  uid: z.string(),
  controller: z.boolean().optional(),
});

const detailsSchema = z.object({
  metadata: z.object({ ownerReferences: z.array(ownerSchema).default([]) }),
  spec: specSchema,
});

/** A pod, with what decides whether and where its replacement would run. */
export const workloadPodSchema = z.unknown().transform((raw) => {
  const { metadata, spec } = detailsSchema.parse(raw);
  return { ...podSchema.parse(raw), spec, owner: metadata.ownerReferences.find(({ controller }) => controller) };
});

export type WorkloadPod = z.output<typeof workloadPodSchema>;

const taintSchema = z.object({ key: z.string(), value: z.string().default(''), effect: z.string() });

export const nodeObjectSchema = z
  .object({
    metadata: z.object({ name: z.string(), labels }),
    spec: z
      .object({ unschedulable: z.boolean().default(false), taints: z.array(taintSchema).default([]) })
      .prefault({}),
    status: z.object({ allocatable: amounts }).prefault({}),
  })
  .transform(({ metadata, spec, status }) => ({ ...metadata, ...spec, ...status }));

/** A Node. */
export type NodeObject = z.output<typeof nodeObjectSchema>;
