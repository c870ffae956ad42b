// What users are told when the swap reservation keeps a pod out.
import { REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS as WRITTEN, type Annotations } from '../model/names.js';
import { parseRecord } from './record.js';

export const RESERVE_LESS = `set a lower ${KEYS.memory}, or ${KEYS.swap}: "false", which reserves no RAM`;

/** The bytes of host RAM that the webhook reserved for a pod, or 0. */
export function reservedSwap(annotations: Annotations): number {
  const record = parseRecord(annotations[WRITTEN.injected] ?? '');
  const amounts = [...(record?.containers ?? []).map(({ swap }) => swap), record?.swap];
  return amounts.reduce((most, swap) => Math.max(most, swap?.request ?? 0, swap?.limit ?? 0), 0);
}

/** Whether kube-scheduler's reason for leaving a pod Pending names host RAM. */
export const isShortOfRam = (refusal = ''): boolean => refusal.includes('Insufficient memory');
