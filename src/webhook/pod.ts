// The parts of a pod that the mutation reads. Every other field is carried along untouched.
import { z } from 'zod';
import { validate, type Problem } from '../files/problems.js';
import { parseQuantity } from '../model/quantity.js';
import { requirementSchema } from '../model/selector.js';

const quantity = z.custom<string | number>(
  (value) => ['string', 'number', 'bigint'].includes(typeof value) && parseQuantity(value as string) !== undefined,
  'is not a Kubernetes quantity; write one such as "4Gi" or "500m"',
);
const amounts = z.record(z.string(), quantity).nullish();
const resources = z.object({ requests: amounts, limits: amounts });

const keyReference = z.looseObject({ optional: z.boolean().nullish() });
const variable = z.object({
  name: z.string(),
  value: z.string().nullish(),
  valueFrom: z.record(z.string(), keyReference.nullable()).nullish(),
});
const named = z.object({ name: z.string() });

const container = z.object({
  name: z.string(),
  image: z.string().nullish(),
  restartPolicy: z.string().nullish(),
  env: z.array(variable).nullish(),
  envFrom: z
    .array(z.object({ prefix: z.string().nullish(), configMapRef: named.nullish(), secretRef: named.nullish() }))
    .nullish(),
  volumeMounts: z.array(named.extend({ mountPath: z.string(), readOnly: z.boolean().nullish() })).nullish(),
  resources: resources.nullish(),
  securityContext: z.object({ privileged: z.boolean().nullish() }).nullish(),
});

const requirements = z.array(requirementSchema);
const nodeSelector = z.object({
  nodeSelectorTerms: z
    .array(z.object({ matchExpressions: requirements.nullish(), matchFields: requirements.nullish() }))
    .nullish(),
});
const nodeAffinity = z.object({ requiredDuringSchedulingIgnoredDuringExecution: nodeSelector.nullish() });

const podSchema = z.object({
  metadata: z.object({ annotations: z.record(z.string(), z.string().nullable()).nullish() }).nullish(),
  spec: z.object({
    containers: z.array(container).min(1),
    initContainers: z.array(container).nullish(),
    volumes: z
      .array(named.extend({ hostPath: z.object({ path: z.string(), type: z.string().nullish() }).nullish() }))
      .nullish(),
    resources: resources.nullish(),
    schedulerName: z.string().nullish(),
    runtimeClassName: z.string().nullish(),
    overhead: amounts,
    tolerations: z
      .array(z.object({ key: z.string().nullish(), operator: z.string().nullish(), effect: z.string().nullish() }))
      .nullish(),
    nodeName: z.string().nullish(),
    affinity: z.object({ nodeAffinity: nodeAffinity.nullish() }).nullish(),
  }),
});

export type PodSpec = z.infer<typeof podSchema>['spec'];
export type Container = z.infer<typeof container>;
export type EnvVar = z.infer<typeof variable>;
export type VolumeMount = NonNullable<Container['volumeMounts']>[number];
export type Toleration = NonNullable<PodSpec['tolerations']>[number];
export type Resources = z.infer<typeof resources>;

/** Empty if the pod's `spec` can be read as a PodSpec. */
export function shapeProblems(pod: unknown): Problem[] {
  const result = validate(podSchema, pod);
  return 'problems' in result ? result.problems : [];
}

/** In the order in which the containers start. */
export function allContainers({ initContainers, containers }: PodSpec): Container[] {
  return [...(initContainers ?? []), ...containers];
}
