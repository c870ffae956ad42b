import { formatPercent } from '../../model/fraction.js';
import { IGNORE_RESOURCE, isShortOfResource } from '../../model/memory-resource.js';
import { fullName } from '../../model/names.js';
import { formatSize } from '../../model/size.js';
import { someOf } from '../../model/words.js';
import { printable } from '../../model/printable.js';
import type { Advice } from '../../placement/explain/advice.js';
import type { PodReport } from '../../placement/explain/pod-report.js';
import { RESERVE_LESS } from '../../model/swap-advice.js';
import { tooLittle } from '../rebalance/node-filters.js';

const some = (nodes: readonly string[]): string => someOf(nodes, 3);

function describeChange(advice: Advice): string {
  switch (advice.kind) {
    case 'pod':
      return Object.entries(advice.set)
        .map(([key, value]) => (value === null ? `remove ${key}` : `set ${key}: "${value}"`))
        .join(' and ');
    case 'policy':
      return `raise the policy's ${Object.entries(advice.set)
        .map(([key, value]) => `${key} to ${value ?? ''}`)
        .join(' and ')}`;
    case 'leave':
      return `wait for ${advice.pods.join(' and ')} to end`;
    case 'repair':
      return advice.released ? 'wait for the maintenance of the released GPUs to end' : 'fix the unhealthy GPUs';
  }
}

function describeFixes({ nodes, advice = [] }: PodReport): string[] {
  const failures = new Map(nodes.map(({ name, filterFailure }) => [name, filterFailure]));
  const byFailure = new Map<string, string[]>();
  for (const { name, filterFailure: failure, reason } of nodes) {
    if (failure !== undefined && reason === undefined)
      byFailure.set(failure, [...(byFailure.get(failure) ?? []), name]);
  }
  const fixes = advice.map((each) => {
    const [first = ''] = each.nodes;
    const failure = failures.get(first);
    const where = failure === undefined ? some(each.nodes) : `${first}, but ${failure}`;
    return `  - ${describeChange(each)} (fits on ${where})`;
  });
  const roomy = [...byFailure].map(([failure, names]) => `There is room on ${some(names)}, but ${failure}.`);
  if (fixes.length > 0) return [...roomy, 'Any one of these would make room:', ...fixes];
  return roomy.length > 0 ? roomy : ['No change to the pod or the policy would help; add a GPU.'];
}

function describeSwap({ pod, nodes }: PodReport): string[] {
  if (!pod?.swapBytes || !nodes.some(({ filterFailure }) => filterFailure === tooLittle('memory'))) return [];
  return [
    `Its request for host RAM includes ${formatSize(pod.swapBytes)} of swap for GPU memory. To request less, replace the pod and ${RESERVE_LESS}.`,
  ];
}

/** The lines below the table. */
export function summarize(report: PodReport): string {
  const { pod, fitsOn = [], policy } = report;
  const [best] = fitsOn;
  const subject = pod ? `Pod ${fullName(pod)}` : 'The pod';
  const lines = pod?.node === undefined ? [] : [`${subject} is on ${pod.node}, and is scored as if it arrived now.`];
  if (pod?.noGpuBecause) lines.push(`${pod.noGpuBecause}.`);
  if (pod?.node === undefined && pod?.unscheduledBecause)
    lines.push(`kube-scheduler last said: ${pod.unscheduledBecause}`);
  if (pod?.node === undefined && isShortOfResource(pod?.unscheduledBecause)) {
    lines.push(
      `No node offers that resource, which is only for quotas, so more GPUs would not help; ${IGNORE_RESOURCE}.`,
    );
  }
  if (best === undefined) {
    const limits = `${policy.maxOversubscription}x declared memory, ${formatPercent(policy.maxThrashRisk)} risk and ${policy.maxTenantsPerGpu} tenants`;
    lines.push(
      `${subject} fits on no node. The policy allows a GPU ${limits}.`,
      ...describeFixes(report),
      ...describeSwap(report),
    );
  } else {
    lines.push(`${subject} fits on ${fitsOn.length > 1 ? `${fitsOn.length} nodes, best on ${best}` : best}.`);
  }
  return lines.map((line) => `${printable(line)}\n`).join('');
}
