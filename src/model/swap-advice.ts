// What users are told when the swap reservation keeps a pod out.
import { z } from 'zod';
import { tryParseJson } from './json.js';
import { REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS as WRITTEN, type Annotations } from './names.js';

const withSwap = z.object({ swap: z.object({ request: z.number(), limit: z.number() }).partial().optional() });
/** The part of the webhook's record that gives the swap. */
const recordSchema = withSwap.extend({ containers: z.array(withSwap) });

export const RESERVE_LESS = `set a lower ${KEYS.memory}, or ${KEYS.swap}: "false", which reserves no RAM`;

/** The bytes of host RAM that the webhook reserved for a pod, or 0. */
export function reservedSwap(annotations: Annotations): number {
  const record = tryParseJson(recordSchema, annotations[WRITTEN.injected]);
  const amounts = [...(record?.containers ?? []).map(({ swap }) => swap), record?.swap];
  return amounts.reduce((most, swap) => Math.max(most, swap?.request ?? 0, swap?.limit ?? 0), 0);
}

/** Whether kube-scheduler's reason for leaving a pod Pending names host RAM. */
export const isShortOfRam = (refusal = ''): boolean => refusal.includes('Insufficient memory');
