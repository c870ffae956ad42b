import { z } from 'zod';
import { hasReason } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { podPath } from '../../kube/pods.js';
import { readAssignment } from '../../model/assignment.js';
import { GPU_RESOURCE } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import { cdiAnnotations } from './cdi-annotations.js';
import { bindPod } from './pod-api.js';
import { BindRefused, type Binding } from '../verbs.js';

export interface BinderOptions {
  client: KubeClient;
  cdi?: boolean;
  /** Whether the API server says that this replica still led after that time, or now. Absent if it has no peers. */
  confirmLead?: (since?: number) => Promise<boolean>;
}

export const DEPOSED = 'this gpubaton extender no longer leads; the next leader will bind the pod';

/** This call, the Lease's read and the calls in pod-api.ts together stay within kube-scheduler's `httpTimeout`. */
const timeoutMs = 4000;

const resourcesSchema = z.object({ limits: z.record(z.string(), z.unknown()).nullish() });
const containersSchema = z.array(z.object({ name: z.string(), resources: resourcesSchema.nullish() })).default([]);
const currentSchema = z.object({
  metadata: z.object({ resourceVersion: z.string() }),
  spec: z.object({ initContainers: containersSchema, containers: containersSchema }),
});

function gpuContainers({ spec }: z.output<typeof currentSchema>): string[] {
  return [...spec.initContainers, ...spec.containers]
    .filter(({ resources }) => Number(resources?.limits?.[GPU_RESOURCE] ?? 0) !== 0)
    .map(({ name }) => name);
}

/** The Lease is confirmed after the version was read, so a later leader's fence (replicas/fence.ts) voids this Binding. */
async function fenced(
  resourceVersion: string,
  binding: Binding,
  { confirmLead }: BinderOptions,
  seenAt?: number,
): Promise<Binding> {
  if (!confirmLead) return binding;
  if (!(await confirmLead(seenAt))) throw new BindRefused(DEPOSED);
  const pod = { ...binding.pod, resourceVersion };
  return { ...binding, pod };
}

async function withCurrentPod(binding: Binding, options: BinderOptions): Promise<Binding> {
  const { client, cdi } = options;
  const current = currentSchema.parse(await client.request('GET', podPath(binding.pod), { timeoutMs }));
  const uuids = cdi ? readAssignment(binding.annotations)?.uuids : undefined;
  const annotations = { ...binding.annotations, ...(uuids && cdiAnnotations(gpuContainers(current), uuids)) };
  return fenced(current.metadata.resourceVersion, { ...binding, annotations }, options);
}

function notSent(error: unknown): never {
  throw error instanceof BindRefused ? error : new BindRefused(`the binding was not sent: ${messageOf(error)}`);
}

const isConflict = (error: unknown): boolean => error instanceof BindRefused && hasReason(error.cause, 'Conflict');

/** Sends a Binding, with whatever has to be looked up for it first. */
export async function sendBinding(binding: Binding, options: BinderOptions): Promise<void> {
  const { client, cdi, confirmLead } = options;
  if (!cdi && !confirmLead) return bindPod(client, binding);
  // A pod seldom changes between filter and bind, so it is read only if it has.
  if (!cdi && binding.seenVersion !== undefined) {
    try {
      await bindPod(client, await fenced(binding.seenVersion, binding, options, binding.seenAt).catch(notSent));
      return;
    } catch (error) {
      if (!isConflict(error)) throw error;
    }
  }
  return bindPod(client, await withCurrentPod(binding, options).catch(notSent));
}
