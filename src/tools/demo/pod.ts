import { z } from 'zod';

const amounts = z.record(z.string(), z.union([z.string(), z.number()])).nullish();
const resourcesSchema = z.looseObject({ requests: amounts, limits: amounts });

const fieldSchema = z.looseObject({ operator: z.string(), values: z.array(z.string()).nullish() });
const nodeSelectorSchema = z.looseObject({
  nodeSelectorTerms: z.array(z.looseObject({ matchFields: z.array(fieldSchema).nullish() })).nullish(),
});
const nodeAffinitySchema = z.looseObject({
  requiredDuringSchedulingIgnoredDuringExecution: nodeSelectorSchema.nullish(),
});

const containerSchema = z.looseObject({
  name: z.string(),
  env: z
    .array(
      z.looseObject({
        name: z.string(),
        value: z.string().nullish(),
        valueFrom: z.looseObject({ fieldRef: z.looseObject({ fieldPath: z.string() }).nullish() }).nullish(),
      }),
    )
    .nullish(),
  resources: resourcesSchema.nullish(),
  restartPolicy: z.string().nullish(),
});

/** What the demo reads of a pod. Everything else passes through. */
export const podSchema = z.looseObject({
  metadata: z.looseObject({
    name: z.string(),
    namespace: z.string(),
    uid: z.string(),
    annotations: z.record(z.string(), z.string()).nullish(),
  }),
  spec: z.looseObject({
    containers: z.array(containerSchema),
    initContainers: z.array(containerSchema).nullish(),
    resources: resourcesSchema.nullish(),
    affinity: z.looseObject({ nodeAffinity: nodeAffinitySchema.nullish() }).nullish(),
  }),
});

export type Pod = z.infer<typeof podSchema>;
export type Container = z.infer<typeof containerSchema>;
