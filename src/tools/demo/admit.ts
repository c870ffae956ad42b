import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { json } from 'node:stream/consumers';
import jsonPatch, { type Operation } from 'fast-json-patch';
import { z } from 'zod';
import { IMAGE_PRELOAD_WARNING } from '../../webhook/steps/preload.js';
import { podSchema, type Pod } from './pod.js';

export type Admission = { warnings: string[] } & ({ pod: Pod } | { refusal: string });

const reviewSchema = z.object({
  response: z.object({
    allowed: z.boolean(),
    patch: z.string().optional(),
    status: z.object({ message: z.string() }).optional(),
    warnings: z.array(z.string()).default([]),
  }),
});

/** Stands in for the API server: asks the webhook over TLS, and applies its patch. */
export async function admit(pod: Pod, webhook: { port: number; ca: string }): Promise<Admission> {
  const { name, namespace, uid } = pod.metadata;
  const call = request({
    ...{ host: '127.0.0.1', path: '/mutate', method: 'POST', agent: false, ...webhook },
    headers: { 'content-type': 'application/json' },
  });
  call.end(
    JSON.stringify({
      apiVersion: 'admission.k8s.io/v1',
      kind: 'AdmissionReview',
      request: {
        ...{ uid, name, namespace, operation: 'CREATE', object: pod },
        kind: { group: '', version: 'v1', kind: 'Pod' },
        resource: { group: '', version: 'v1', resource: 'pods' },
      },
    }),
  );
  const [reply] = (await once(call, 'response')) as [IncomingMessage];
  const { allowed, patch, status, warnings: all } = reviewSchema.parse(await json(reply)).response;
  // The demo runs no image.
  const warnings = all.filter((warning) => !warning.endsWith(IMAGE_PRELOAD_WARNING));
  if (!allowed) return { warnings, refusal: status?.message ?? 'no reason was given' };
  const operations = patch ? (JSON.parse(Buffer.from(patch, 'base64').toString()) as Operation[]) : [];
  return { warnings, pod: podSchema.parse(jsonPatch.applyPatch(pod, operations, true, false).newDocument) };
}
