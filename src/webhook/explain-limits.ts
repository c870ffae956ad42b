// Refuses a pod that its namespace is about to refuse for its swap, since only a refusal's text reaches a controller's Events.
import jsonPatch, { type Operation } from 'fast-json-patch';
import { z } from 'zod';
import type { KubeClient } from '../kube/client.js';
import { messageOf } from '../model/user-error.js';
import type { Logger } from '../system/log.js';
import { annotationsOf, type RawPod } from './mutate.js';
import { limitRangeSchema, quotaSchema, swapRefusals, type NamespaceLimits } from './namespace-limits.js';
import type { AdmissionReview } from './review.js';
import { reservedSwap } from '../model/swap-advice.js';

/** Well within the 3 seconds that the most impatient entry of the registration waits. */
const READ_TIMEOUT_MS = 1500;

const creationSchema = z.object({
  request: z.object({
    operation: z.literal('CREATE'),
    namespace: z.string(),
    object: z.record(z.string(), z.unknown()),
  }),
});

async function readLimits(client: KubeClient, namespace: string): Promise<NamespaceLimits> {
  const list = async <T>(resource: string, item: z.ZodType<T>): Promise<T[]> => {
    const path = `/api/v1/namespaces/${encodeURIComponent(namespace)}/${resource}`;
    const answer = await client.request('GET', path, { timeoutMs: READ_TIMEOUT_MS, retryThrottled: false });
    return z.object({ items: z.array(item).nullable() }).parse(answer).items ?? [];
  };
  const [limitRanges, quotas] = await Promise.all([
    list('limitranges', limitRangeSchema),
    list('resourcequotas', quotaSchema),
  ]);
  return { limitRanges, quotas };
}

/** Returns the answer as it is if the limits cannot be read. The API server enforces them either way. */
export async function explainLimits(
  client: KubeClient,
  body: unknown,
  answer: AdmissionReview,
  log: Logger,
): Promise<AdmissionReview> {
  const request = creationSchema.safeParse(body).data?.request;
  const { uid, patch, warnings } = answer.response;
  if (!request || patch === undefined) return answer;
  try {
    const operations = JSON.parse(Buffer.from(patch, 'base64').toString()) as Operation[];
    const pod: RawPod = jsonPatch.applyPatch(request.object, operations, false, false).newDocument;
    if (reservedSwap(annotationsOf(pod)) === 0) return answer;
    const refusals = swapRefusals(pod, await readLimits(client, request.namespace));
    if (refusals.length === 0) return answer;
    const status = { code: 403, message: refusals.join('\n') };
    log.info({ review: uid, cause: status.message }, 'denied a pod');
    return { ...answer, response: { uid, allowed: false, status, warnings } };
  } catch (error) {
    log.warn({ review: uid, cause: messageOf(error) }, "could not compare a pod with its namespace's limits");
    return answer;
  }
}
