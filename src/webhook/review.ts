import jsonPatch from 'fast-json-patch';
import { z } from 'zod';
import { validate } from '../files/problems.js';
import { messageOf, UserError } from '../model/user-error.js';
import type { Logger } from '../system/log.js';
import { adoptAndMutate } from './adoption/adopt.js';
import type { ReviewResult } from './metrics.js';
import { optsIn, withoutAssignment, type MutationResult, type RawPod } from './mutate.js';
import { reviewResize } from './resize.js';
import type { MutationSettings } from './settings.js';

const reviewSchema = z.object({
  apiVersion: z.string().default('admission.k8s.io/v1'),
  kind: z.literal('AdmissionReview').default('AdmissionReview'),
  request: z.object({
    uid: z.string(),
    kind: z.object({ group: z.string().optional(), kind: z.string() }).optional(),
    subResource: z.string().optional(),
    operation: z.string().default('CREATE'),
    namespace: z.string().optional(),
    name: z.string().optional(),
    object: z.record(z.string(), z.unknown()).nullish(),
    oldObject: z.record(z.string(), z.unknown()).nullish(),
  }),
});

type AdmissionRequest = z.infer<typeof reviewSchema>['request'];

interface AdmissionResponse {
  allowed: boolean;
  status?: { code: number; message: string };
  patchType?: 'JSONPatch';
  /** JSON, in base64. */
  patch?: string;
  warnings?: string[];
}

export interface AdmissionReview {
  apiVersion: string;
  kind: string;
  response: AdmissionResponse & { uid: string };
}

const ALLOWED: AdmissionResponse = { allowed: true };
const denied = (code: number, message: string): AdmissionResponse => ({ allowed: false, status: { code, message } });

/** Allows the pod, with a patch if the mutation changed it. */
function patched(original: RawPod, mutated: RawPod): AdmissionResponse {
  const operations = jsonPatch.compare(original, mutated);
  if (operations.length === 0) return ALLOWED;
  return { allowed: true, patchType: 'JSONPatch', patch: Buffer.from(JSON.stringify(operations)).toString('base64') };
}

function podBeingCreated({ operation, kind, subResource, object }: AdmissionRequest): RawPod | undefined {
  const isPod = kind ? kind.kind === 'Pod' && !kind.group : object?.kind === 'Pod';
  return operation === 'CREATE' && isPod && !subResource && object ? object : undefined;
}

function responseTo(pod: RawPod, result: MutationResult): AdmissionResponse {
  const response = result.allowed ? patched(pod, result.pod) : denied(400, result.errors.join('\n'));
  return result.warnings.length > 0 ? { ...response, warnings: result.warnings } : response;
}

/** A bug in the webhook denies only pods that opt in. */
function responseAfterError(pod: RawPod, error: unknown): AdmissionResponse {
  if (!optsIn(pod)) return patched(pod, withoutAssignment(pod));
  return denied(500, `gpubaton failed on this pod (${messageOf(error)}); the webhook's log has the details`);
}

/** A controller's pod has no name yet, only a generateName. */
function nameOf({ namespace = 'default', name, object }: AdmissionRequest): string {
  const { generateName } = (object?.metadata ?? {}) as { generateName?: unknown };
  return `${namespace}/${name || (typeof generateName === 'string' ? generateName : '')}`;
}

function admitResize({ object, oldObject }: AdmissionRequest): AdmissionResponse {
  if (!object || !oldObject) return ALLOWED;
  const { errors, warnings } = reviewResize(oldObject, object);
  if (errors.length > 0) return denied(400, errors.join('\n'));
  return warnings.length > 0 ? { ...ALLOWED, warnings } : ALLOWED;
}

type Count = (result: ReviewResult) => void;

function admit(request: AdmissionRequest, settings: MutationSettings, log: Logger, count?: Count): AdmissionResponse {
  if (request.subResource === 'resize') return admitResize(request);
  const pod = podBeingCreated(request);
  if (!pod) return ALLOWED;
  const about = { review: request.uid, pod: nameOf(request) };
  try {
    const response = responseTo(pod, adoptAndMutate(pod, settings));
    if (response.allowed) log.debug({ ...about, patched: response.patch !== undefined }, 'allowed a pod');
    else log.info({ ...about, cause: response.status?.message }, 'denied a pod');
    count?.(response.allowed ? (response.patch ? 'patched' : 'unchanged') : 'refused');
    return response;
  } catch (error) {
    log.error({ ...about, err: error }, 'could not mutate a pod');
    count?.('error');
    return responseAfterError(pod, error);
  }
}

/** Throws a UserError if the body is not an AdmissionReview. */
export function answerReview(body: unknown, settings: MutationSettings, log: Logger, count?: Count): AdmissionReview {
  const review = validate(reviewSchema, body);
  if ('problems' in review) {
    throw new UserError(
      `the body is not an AdmissionReview: ${review.problems.map(({ message }) => message).join('\n')}`,
    );
  }
  const { apiVersion, kind, request } = review.data;
  return { apiVersion, kind, response: { uid: request.uid, ...admit(request, settings, log, count) } };
}
