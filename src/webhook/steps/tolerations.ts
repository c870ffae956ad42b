import { isSameJson, prune, removeWhere } from '../edit.js';
import type { Mutation } from '../mutation.js';
import type { Toleration } from '../pod.js';

/** ExtendedResourceToleration adds the same toleration to pods that ask for nvidia.com/gpu. */
const tolerationOf = (key: string): Toleration => ({ key, operator: 'Exists', effect: 'NoSchedule' });

/** A pod's own toleration of the same key is kept in place of ours, since it may name one value on purpose. */
export function tolerateTaints({ spec, request, settings, before, after }: Mutation): void {
  const tolerations = (spec.tolerations ??= []);
  const wanted = request ? settings.tolerate : [];
  const isOurs = (toleration: object): boolean =>
    (before.tolerations ?? []).some((key) => isSameJson(toleration, tolerationOf(key)));

  removeWhere(tolerations, (toleration) => isOurs(toleration) && !wanted.includes(toleration.key ?? ''));
  for (const key of new Set(wanted)) {
    const present = tolerations.filter((each) => each.key === key && (each.effect || 'NoSchedule') === 'NoSchedule');
    if (present.length === 0) tolerations.push(tolerationOf(key));
    if (present.length === 0 || present.some(isOurs)) (after.tolerations ??= []).push(key);
  }
  prune(spec, 'tolerations');
}
