// What the planning of placeholders reads of pods and nodes.
import { z } from 'zod';
import { GPU_RESOURCE, MEMORY_RESOURCE } from '../../model/names.js';
import { parseQuantity, wholeQuantity } from '../../model/quantity.js';
import { nodeSelectorTermSchema, selectorSchema } from '../../model/selector.js';
import { podSchema } from '../../placement/pod.js';

export const REQUIRED = 'requiredDuringSchedulingIgnoredDuringExecution';

const texts = z.record(z.string(), z.string());
const created = z.string().transform(Date.parse).catch(0);

/** `matchLabelKeys` is left out, since the API server has merged it into the selector. */
const podTermSchema = z.object({
  topologyKey: z.string(),
  labelSelector: selectorSchema.optional(),
  namespaces: z.array(z.string()).optional(),
  namespaceSelector: selectorSchema.optional(),
});
const podAffinitySchema = z.object({ [REQUIRED]: z.array(podTermSchema).default([]) }).prefault({});

const tolerationSchema = z.object({
  key: z.string().optional(),
  operator: z.string().optional(),
  value: z.string().optional(),
  effect: z.string().optional(),
});

const containersSchema = z
  .array(z.object({ resources: z.object({ limits: texts.default({}) }).prefault({}) }))
  .default([]);

const detailsSchema = z.object({
  metadata: z.object({ creationTimestamp: created }),
  spec: z.object({
    nodeSelector: texts.default({}),
    tolerations: z.array(tolerationSchema).default([]),
    affinity: z
      .object({
        nodeAffinity: z
          .object({ [REQUIRED]: z.object({ nodeSelectorTerms: z.array(nodeSelectorTermSchema) }).optional() })
          .optional(),
        podAffinity: podAffinitySchema,
        podAntiAffinity: podAffinitySchema,
      })
      .prefault({}),
    topologySpreadConstraints: z.array(z.object({ whenUnsatisfiable: z.string() })).default([]),
    volumes: z.array(z.object({ persistentVolumeClaim: z.object({}).optional() })).default([]),
    containers: containersSchema,
    initContainers: containersSchema,
  }),
  status: z.object({ nominatedNodeName: z.string().optional() }).prefault({}),
});

export const pendingPodSchema = z.unknown().transform((raw) => {
  const pod = podSchema.parse(raw);
  const { metadata, spec, status } = detailsSchema.parse(raw);
  // A term without namespaces means the pod's own, which is not the placeholder's.
  const termsOf = (affinity: z.output<typeof podAffinitySchema>): z.output<typeof podTermSchema>[] =>
    affinity[REQUIRED].map((term) =>
      term.namespaces?.length || term.namespaceSelector ? term : { ...term, namespaces: [pod.ref.namespace] },
    );
  const constraints = {
    nodeSelector: spec.nodeSelector,
    tolerations: spec.tolerations,
    nodeTerms: spec.affinity.nodeAffinity?.[REQUIRED]?.nodeSelectorTerms,
    podAffinity: termsOf(spec.affinity.podAffinity),
    podAntiAffinity: termsOf(spec.affinity.podAntiAffinity),
  };
  const containers = [...spec.containers, ...spec.initContainers];
  return {
    ...pod,
    constraints,
    createdAt: metadata.creationTimestamp,
    isNominated: Boolean(status.nominatedNodeName),
    hasMemoryResource: containers.some(({ resources }) => MEMORY_RESOURCE in resources.limits),
    /** Whether other pods or its volumes may keep it off a node, which only kube-scheduler can tell. */
    hasTopologyRules:
      constraints.podAffinity.length + constraints.podAntiAffinity.length > 0 ||
      spec.topologySpreadConstraints.some(({ whenUnsatisfiable }) => whenUnsatisfiable === 'DoNotSchedule') ||
      spec.volumes.some(({ persistentVolumeClaim }) => persistentVolumeClaim),
  };
});

export const nodeSchema = z
  .object({
    metadata: z.object({ name: z.string(), labels: texts.default({}), creationTimestamp: created }),
    spec: z
      .object({
        unschedulable: z.boolean().default(false),
        taints: z.array(z.object({ key: z.string(), value: z.string().optional(), effect: z.string() })).default([]),
      })
      .prefault({}),
    status: z.object({ allocatable: texts.default({}) }).prefault({}),
  })
  .transform(({ metadata: { name, labels, creationTimestamp }, spec, status }) => ({
    name,
    labels,
    ...spec,
    createdAt: creationTimestamp,
    /** How much `gpubaton.io/gpu` it offers. The API server writes 1000 as `1k`. */
    slots: Number((parseQuantity(status.allocatable[GPU_RESOURCE] ?? '0') ?? 0n) / wholeQuantity(1)),
  }));

export type PendingPod = z.output<typeof pendingPodSchema>;
export type Constraints = PendingPod['constraints'];
export type NodeView = z.output<typeof nodeSchema>;
