import { CLUSTER_SCHEDULER, isListedScheduler } from '../../model/scheduler-names.js';
import type { Requirement } from '../../model/selector.js';
import { quote } from '../../model/user-error.js';
import { isSameJson, prune, removeWhere } from '../edit.js';
import type { Mutation } from '../mutation.js';
import type { PodSpec } from '../pod.js';

/** A scheduler of the user's choosing may call the extender too. If it does not, the pod sees no GPU. */
export function chooseScheduler({ spec, request, settings, before, after, warnings }: Mutation): void {
  const current = spec.schedulerName || CLUSTER_SCHEDULER;
  const wanted = request && settings.schedulerName;
  const wasOurs = current === before.schedulerName;
  const isListed = request && isListedScheduler(current, settings.replaceSchedulers);
  if (wanted && (wasOurs || isListed || current === CLUSTER_SCHEDULER)) {
    spec.schedulerName = after.schedulerName = wanted;
  } else if (isListed) {
    spec.schedulerName = CLUSTER_SCHEDULER;
  } else if (wasOurs) {
    delete spec.schedulerName;
  } else if (wanted && current !== wanted) {
    warnings.push(
      `schedulerName ${quote(current)} is kept; the pod gets a GPU only if that scheduler calls the gpubaton extender`,
    );
  }
}

/** Terms are alternatives, so the node is required in each. An empty term matches no node, and stays so. */
function requireNode(spec: PodSpec, node: string, required: boolean): void {
  const onNode = (): Requirement => ({ key: 'metadata.name', operator: 'In', values: [node] });
  const affinity = (spec.affinity ??= {});
  const nodeAffinity = (affinity.nodeAffinity ??= {});
  const selector = (nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution ??= {});
  const terms = (selector.nodeSelectorTerms ??= []);

  if (required && terms.length === 0) terms.push({ matchFields: [onNode()] });
  else {
    for (const term of terms.filter((each) => each.matchExpressions?.length || each.matchFields?.length)) {
      const fields = (term.matchFields ??= []);
      const index = fields.findLastIndex((field) => isSameJson(field, onNode()));
      if (required) fields.push(onNode());
      else if (index >= 0) fields.splice(index, 1);
      prune(term, 'matchFields');
      if (!term.matchExpressions?.length && fields.length === 0) removeWhere(terms, (each) => each === term);
    }
  }
  prune(selector, 'nodeSelectorTerms');
  prune(nodeAffinity, 'requiredDuringSchedulingIgnoredDuringExecution');
  prune(affinity, 'nodeAffinity');
  prune(spec, 'affinity');
}

/** A pod with a `nodeName` would skip the scheduler, and with it the bind that picks its GPUs. */
export function routeThroughBind({ spec, request, before, after, warnings }: Mutation): void {
  const node = spec.nodeName || before.nodeName;
  if (!node) return;
  after.nodeName = node;
  if (request && node === before.nodeName) {
    delete spec.nodeName;
    return;
  }

  if (before.nodeName) requireNode(spec, before.nodeName, false);
  if (!request) {
    spec.nodeName = node;
    return;
  }
  requireNode(spec, node, true);
  delete spec.nodeName;
  warnings.push(
    `nodeName ${quote(node)} became node affinity, so the pod waits for a GPU there and must tolerate the node's taints`,
  );
}
