import { hostRequestsOf } from '../../model/host-resources.js';
import type { Pod } from './pod.js';

export const hostMemoryOf = ({ spec }: Pod): number => hostRequestsOf(spec).memory;

/** Only a node's name can be asked for, as the webhook does for `nodeName`: a cluster file has no labels. */
export function acceptsNode({ spec }: Pod, node: string): boolean {
  const terms = spec.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms;
  if (!terms?.length) return true;
  return terms.some(({ matchFields }) =>
    (matchFields ?? []).every(({ operator, values }) => (values ?? []).includes(node) === (operator === 'In')),
  );
}
