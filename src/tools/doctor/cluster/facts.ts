// The parts of Kubernetes' objects that the checks read. All else is dropped at the edge, private keys included.
import { z } from 'zod';
import type { GpuNode } from '../../../model/inventory.js';
import type { Fact } from '../finding.js';

const texts = z.record(z.string(), z.string()).default({});
const count = z.number().default(0);
const metadata = z.object({ name: z.string(), namespace: z.string().default(''), labels: texts, annotations: texts });
export const namedSchema = z.object({ metadata });

const containerSchema = z.looseObject({
  name: z.string(),
  image: z.string().default(''),
  args: z.array(z.string()).default([]),
  resources: z.looseObject({ limits: texts }).prefault({}),
});

/** Loose, so that the daemon's template can be sent back as a pod. */
const templateSchema = z.object({
  metadata: z.looseObject({}).prefault({}),
  spec: z.looseObject({
    containers: z.array(containerSchema),
    runtimeClassName: z.string().optional(),
    imagePullSecrets: z.array(z.unknown()).optional(),
    volumes: z.array(z.looseObject({ secret: z.looseObject({ secretName: z.string() }).optional() })).default([]),
  }),
});

export const deploymentSchema = z.object({
  metadata,
  spec: z.object({ replicas: z.number().default(1), template: templateSchema }),
  status: z.object({ readyReplicas: count, updatedReplicas: count }).prefault({}),
});

export const daemonSetSchema = z.object({
  metadata,
  spec: z.object({ template: templateSchema }),
  status: z.object({ desiredNumberScheduled: count, numberReady: count, updatedNumberScheduled: count }).prefault({}),
});

const limitsSchema = z.array(z.object({ resources: z.object({ limits: texts }).prefault({}) })).default([]);
const text = z.string().default('');
const waitingSchema = z.object({ reason: z.string().default('waiting'), message: text });
const stateSchema = z
  .object({
    waiting: waitingSchema.optional(),
    running: z.object({}).optional(),
    terminated: z.object({ reason: text, message: text, exitCode: count }).optional(),
  })
  .prefault({});
const statusesSchema = z.array(z.object({ name: text, state: stateSchema, lastState: stateSchema })).default([]);
const claimNameSchema = z.object({
  resourceClaimName: z.string().nullish(),
  resourceClaimTemplateName: z.string().nullish(),
});

export const podSchema = z.object({
  metadata: metadata.extend({
    uid: text,
    creationTimestamp: z.string().catch(''),
    deletionTimestamp: z.string().nullish(),
  }),
  spec: z.object({
    nodeName: z.string().optional(),
    schedulerName: z.string().optional(),
    runtimeClassName: z.string().optional(),
    containers: limitsSchema,
    initContainers: limitsSchema,
    resourceClaims: z.array(claimNameSchema).default([]),
  }),
  status: z
    .object({
      phase: text,
      reason: z.string().optional(),
      message: text,
      conditions: z
        .array(z.object({ type: z.string(), status: z.string(), reason: text, message: z.string().optional() }))
        .default([]),
      containerStatuses: statusesSchema,
      initContainerStatuses: statusesSchema,
      resourceClaimStatuses: z.array(claimNameSchema).default([]),
      extendedResourceClaimStatus: claimNameSchema.nullish(),
    })
    .prefault({}),
});

export const eventSchema = z.object({
  involvedObject: z.object({ uid: text }),
  reason: text,
  message: text,
  lastTimestamp: z.string().nullish(),
});

const allocatedSchema = z.object({ driver: z.string(), device: z.string(), consumedCapacity: texts });
export const claimSchema = z.object({
  status: z
    .object({
      allocation: z
        .object({ devices: z.object({ results: z.array(allocatedSchema).default([]) }).prefault({}) })
        .nullish(),
    })
    .prefault({}),
});

export const registrationSchema = z.object({
  webhooks: z
    .array(
      z.object({
        name: z.string(),
        failurePolicy: z.string().optional(),
        clientConfig: z.object({
          caBundle: z.string().default(''),
          service: z.object({ namespace: z.string(), name: z.string() }).optional(),
        }),
      }),
    )
    .default([]),
});

export const secretSchema = z.object({
  metadata,
  data: z.object({ 'tls.crt': z.string().default(''), 'ca.crt': z.string().default('') }).prefault({}),
});

export const quotaSchema = z.object({ metadata, spec: z.object({ hard: texts }).prefault({}) });

export const leaseSchema = z.object({
  spec: z.object({ holderIdentity: z.string().nullish(), renewTime: z.string().nullish() }).prefault({}),
});

export const nodeSchema = z.object({
  metadata,
  status: z.object({ allocatable: texts, nodeInfo: z.object({ osImage: text }).prefault({}) }).prefault({}),
});
const attributesSchema = z.record(z.string(), z.object({ string: z.string().optional() })).default({});
export const sliceSchema = z.object({
  spec: z.object({
    nodeName: z.string().default(''),
    devices: z
      .array(z.object({ name: text, attributes: attributesSchema, taints: z.array(z.unknown()).default([]) }))
      .default([]),
  }),
});

export const crdSchema = z.object({
  spec: z.object({
    versions: z.array(
      z.object({
        name: z.string(),
        served: z.boolean(),
        schema: z.object({ openAPIV3Schema: z.unknown() }).optional(),
        additionalPrinterColumns: z.array(z.object({ name: z.string() })).default([]),
      }),
    ),
  }),
});

export type Named = z.infer<typeof namedSchema>;
export type Deployment = z.infer<typeof deploymentSchema>;
export type DaemonSet = z.infer<typeof daemonSetSchema>;
export type Pod = z.infer<typeof podSchema>;
export type WarningEvent = z.infer<typeof eventSchema>;
export type Node = z.infer<typeof nodeSchema>;
export type AllocatedDevice = z.infer<typeof allocatedSchema>;
export type Secret = z.infer<typeof secretSchema>;
export type Quota = z.infer<typeof quotaSchema>;
export type Crd = z.infer<typeof crdSchema>;
export type Admission = { admitted: Pod } | { refused: string };

/** A value of `undefined` means that the API server has no such object. */
export interface CommonFacts {
  now: number;
  serverVersion: string;
  namespace: string;
  namespaceObject: Fact<Named | undefined>;
  crd: Fact<Crd | undefined>;
  /** The CRD that came with this command. */
  shippedCrd: Fact<Crd>;
  daemonSet: Fact<DaemonSet | undefined>;
  /** A dry run of the daemon's pod. */
  daemonAdmission: Fact<Admission | undefined>;
  ownPods: Fact<Pod[]>;
  nodes: Fact<Node[]>;
  runtimeClasses: Fact<Named[]>;
  /** With DRA these list no GPUs, but say why a daemon offers none. */
  gpuNodes: Fact<GpuNode[]>;
}

export interface PodFacts {
  /** The pods that share a GPU in any way, and have not succeeded. */
  gpuPods: Fact<Pod[]>;
  /** Warnings about pods. They are read only if one of `gpuPods` has no sandbox. */
  podEvents: Fact<WarningEvent[]>;
}

export interface AnnotationsFacts extends CommonFacts, PodFacts {
  mode: 'annotations';
  registration: Fact<z.infer<typeof registrationSchema> | undefined>;
  webhook: Fact<Deployment | undefined>;
  webhookSecret: Fact<Secret | undefined>;
  /** Where the pod of `admission` was tried. */
  podNamespace: string;
  admission: Fact<Admission>;
  /** The bundled scheduler, or else the extender alone. */
  scheduler: Fact<Deployment | undefined>;
  extenderSecret: Fact<Secret | undefined>;
  lease: Fact<z.infer<typeof leaseSchema> | undefined>;
  /** The pods that have gpubaton.io/gpu and have not ended. */
  sharingPods: Fact<Pod[]>;
  quotas: Fact<Quota[]>;
}

export interface DraFacts extends CommonFacts, PodFacts {
  mode: 'dra';
  deviceClass: Fact<Named | undefined>;
  slices: Fact<z.infer<typeof sliceSchema>[]>;
}

export type ClusterFacts = AnnotationsFacts | DraFacts;
