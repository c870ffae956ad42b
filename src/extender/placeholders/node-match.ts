import { matchesNodeAffinity, selects } from '../../model/selector.js';
import type { Constraints, NodeView } from './objects.js';

const HOSTNAME = 'kubernetes.io/hostname';
/** Taints that tell of one node's state, and that a new node of its group would not keep. */
const PASSING_TAINT =
  /^(?:node\.(?:cloudprovider\.)?kubernetes\.io\/|karpenter\.sh\/|[a-z-]+\.cluster-autoscaler\.kubernetes\.io\/)|ClusterAutoscaler$/;

function tolerates({ tolerations }: Constraints, taint: NodeView['taints'][number]): boolean {
  return tolerations.some(
    ({ key, operator, value = '', effect }) =>
      (!effect || effect === taint.effect) &&
      (!key || key === taint.key) &&
      (operator === 'Exists' || value === (taint.value ?? '')),
  );
}

/** Whether a pod's node selector, node affinity and tolerations allow the node. */
export function allows(constraints: Constraints, { name, labels, taints, unschedulable }: NodeView): boolean {
  return (
    !unschedulable &&
    matchesNodeAffinity(constraints.nodeTerms, { name, labels }) &&
    selects({ matchLabels: constraints.nodeSelector }, labels) &&
    taints.every((taint) => taint.effect === 'PreferNoSchedule' || tolerates(constraints, taint))
  );
}

/** The node as an autoscaler would add another: under a name that no pod can have asked for. */
export function freshCopy(node: NodeView): NodeView {
  const name = '(new)';
  const taints = node.taints.filter(({ key }) => !PASSING_TAINT.test(key));
  return { ...node, name, labels: { ...node.labels, [HOSTNAME]: name }, taints, unschedulable: false };
}

/** Whether the pod asks for particular nodes by name. */
export function namesItsNode({ nodeSelector, nodeTerms }: Constraints): boolean {
  const namesOne = nodeTerms?.every(({ matchExpressions, matchFields }) =>
    [...matchExpressions, ...matchFields].some(
      ({ key, operator }) => operator === 'In' && (key === HOSTNAME || key === 'metadata.name'),
    ),
  );
  return HOSTNAME in nodeSelector || (namesOne ?? false);
}
