import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { listAll } from '../../kube/list.js';
import { podPath, UNFINISHED } from '../../kube/pods.js';
import { fullName, REQUEST_ANNOTATIONS as KEYS, type Annotations } from '../../model/names.js';
import { readRequest } from '../../model/request.js';
import { describeBypass } from '../../model/scheduler-names.js';
import { messageOf, quote, UserError } from '../../model/user-error.js';
import { bypassedExtender } from '../../placement/pod.js';
import type { Scheduler } from '../../placement/scheduler.js';
import { reservedSwap } from '../../model/swap-advice.js';
import { nodeObjectSchema, workloadPodSchema } from '../rebalance/objects.js';
import { NodeFilters } from '../rebalance/node-filters.js';
import { annotatedSchema } from './manifest.js';
import type { ScoredPod } from '../../placement/explain/pod-report.js';

/** Reads a pod of the cluster, and removes it from the scheduler cache so that it is scored as if it arrived now. */
export async function readScoredPod(
  client: KubeClient,
  scheduler: Scheduler,
  { namespace, name }: { namespace: string; name: string },
  overrides: Annotations,
): Promise<ScoredPod> {
  const shown = fullName({ namespace, name });
  const raw = await client.request('GET', podPath({ namespace, name })).catch((error: unknown) => {
    throw new UserError(
      hasStatus(error, 404)
        ? `there is no pod ${quote(name)} in namespace ${quote(namespace)}; check the name, or give -n`
        : `cannot read pod ${shown} (${messageOf(error)}); check the kubeconfig`,
    );
  });
  const annotations = annotatedSchema.parse(raw).metadata?.annotations ?? {};
  const reading = readRequest({ ...annotations, ...overrides });
  if (reading.kind === 'invalid') throw new UserError(`pod ${shown}: ${reading.errors.join('; ')}`);
  if (reading.kind === 'none') {
    const fix = `set ${KEYS.memory} on it, or add --memory`;
    throw new UserError([`pod ${shown} is not placed by the extender; ${fix}`, ...reading.warnings].join('\n'));
  }

  const pod = workloadPodSchema.parse(raw);
  scheduler.forget(pod.ref);
  const [hosts, pods] = await Promise.all([
    listAll(client, '/api/v1/nodes', nodeObjectSchema),
    listAll(client, '/api/v1/pods', workloadPodSchema, UNFINISHED),
  ]).catch((error: unknown) => {
    throw new UserError(`cannot list nodes and pods (${messageOf(error)}); try again`);
  });
  const others = pods.filter(({ ref }) => ref.uid !== pod.ref.uid);
  const noGpuBecause = bypassedExtender(pod) ? `The pod ${describeBypass(pod.schedulerName)}` : undefined;
  return {
    request: { ...reading.request, ...(pod.job && { rank: true }) },
    host: pod.host,
    filterFailures: new NodeFilters(hosts, others).filterFailures(pod),
    pod: {
      namespace,
      name,
      node: pod.node,
      unscheduledBecause: pod.unscheduledBecause,
      noGpuBecause,
      swapBytes: reservedSwap(annotations) || undefined,
    },
  };
}
