import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Manifest } from '../../files/manifests.js';
import { validate } from '../../files/problems.js';
import { UserError } from '../../model/user-error.js';
import { annotationsOf } from '../../webhook/mutate.js';
import { podSchema, type Pod } from './pod.js';

const count = z.int().nonnegative().nullish();
const jobSchema = z.object({ parallelism: count, completions: count });
const ownerSchema = z.object({
  metadata: z.object({ namespace: z.string().nullish() }).nullish(),
  spec: jobSchema.extend({ replicas: count, jobTemplate: z.object({ spec: jobSchema.nullish() }).nullish() }).nullish(),
});

function read<T>(schema: z.ZodType<T>, value: unknown, place: string): T {
  const result = validate(schema, value);
  if ('problems' in result)
    throw new UserError(`${place}: ${result.problems.map(({ message }) => message).join('; ')}`);
  return result.data;
}

/** Stands in for the controllers: the pods that would run at once. A DaemonSet counts as one. */
export function* createPods({ value, template, kind, name, locate }: Manifest): Generator<Pod> {
  if (!template) return;
  const owner = read(ownerSchema, value, locate());
  const job = owner.spec?.jobTemplate?.spec ?? owner.spec;
  const replicas = owner.spec?.replicas ?? Math.min(job?.parallelism ?? 1, job?.completions ?? Infinity);
  for (let index = 0; index < replicas; index++) {
    const metadata = {
      name: kind === 'Pod' ? name : `${name}-${index}`,
      namespace: owner.metadata?.namespace ?? 'default',
      uid: randomUUID(),
      annotations: annotationsOf(template.value),
    };
    yield read(
      podSchema,
      { apiVersion: 'v1', kind: 'Pod', metadata, spec: template.value.spec },
      locate(template.path),
    );
  }
}
