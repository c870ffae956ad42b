import { z } from 'zod';
import { startOfflineExtender } from '../../extender/offline.js';
import type { ClusterNode } from '../../files/placement-settings.js';
import { readAssignment } from '../../model/assignment.js';
import type { Annotations } from '../../model/names.js';
import type { Policy } from '../../model/policy.js';
import { formatSize } from '../../model/size.js';
import type { Logger } from '../../system/log.js';
import { acceptsNode, hostMemoryOf } from './node-fit.js';
import type { Pod } from './pod.js';
import type { PlacedPod } from './run-pods.js';

export interface SchedulingResult {
  pod: Pod;
  /** By node: its score, or why it cannot take the pod. */
  nodeResults: Map<string, number | string>;
  placed?: PlacedPod;
}

const reasons = z.record(z.string(), z.string());
const filterSchema = z.object({
  NodeNames: z.array(z.string()),
  FailedNodes: reasons,
  FailedAndUnresolvableNodes: reasons,
});
const scoresSchema = z.array(z.object({ Host: z.string(), Score: z.number() }));
const bindSchema = z.object({ Error: z.string() });

/** Stands in for kube-scheduler: checks node names and host memory itself, and calls the real extender over HTTP for the rest. */
export async function schedule(
  pods: readonly Pod[],
  cluster: { nodes: readonly ClusterNode[]; policy: Policy; log: Logger },
): Promise<SchedulingResult[]> {
  const bindings = new Map<string, Annotations>();
  const freeMemory = new Map(cluster.nodes.map(({ name, memoryBytes }) => [name, memoryBytes ?? Infinity]));
  const extender = await startOfflineExtender({
    ...cluster,
    onBinding: ({ pod, annotations }) => bindings.set(pod.uid, annotations),
  });

  async function call<T>(verb: string, schema: z.ZodType<T>, body: object): Promise<T> {
    const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
    return schema.parse(await (await fetch(`http://127.0.0.1:${extender.port}/${verb}`, request)).json());
  }

  async function decide(pod: Pod): Promise<SchedulingResult> {
    const hostMemory = hostMemoryOf(pod);
    const feasible = [...freeMemory]
      .filter(([name, free]) => free >= hostMemory && acceptsNode(pod, name))
      .map(([name]) => name);
    const unfit = (node: string): string =>
      acceptsNode(pod, node)
        ? `less than ${formatSize(hostMemory)} of host memory free`
        : 'not a node that the pod asks for';
    const filtered = await call('filter', filterSchema, { Pod: pod, NodeNames: feasible });
    const scores = await call('prioritize', scoresSchema, { Pod: pod, NodeNames: filtered.NodeNames });
    const nodeResults = new Map<string, number | string>([
      ...cluster.nodes.map(({ name }) => [name, unfit(name)] as const),
      ...Object.entries({ ...filtered.FailedNodes, ...filtered.FailedAndUnresolvableNodes }),
      ...scores.map(({ Host, Score }) => [Host, Score] as const),
    ]);
    const [best] = scores.toSorted((a, b) => b.Score - a.Score);
    const node = cluster.nodes.find(({ name }) => name === best?.Host);
    if (!node) return { pod, nodeResults };

    const { name, namespace, uid } = pod.metadata;
    const bound = await call('bind', bindSchema, {
      PodName: name,
      PodNamespace: namespace,
      PodUID: uid,
      Node: node.name,
    });
    const annotations = { ...pod.metadata.annotations, ...bindings.get(uid) };
    const assignment = readAssignment(annotations);
    if (!assignment) return { pod, nodeResults: nodeResults.set(node.name, bound.Error) };
    freeMemory.set(node.name, (freeMemory.get(node.name) ?? 0) - hostMemory);
    return {
      pod,
      nodeResults,
      placed: { pod: { ...pod, metadata: { ...pod.metadata, annotations } }, node, assignment },
    };
  }

  try {
    const decisions: SchedulingResult[] = [];
    for (const pod of pods) decisions.push(await decide(pod));
    return decisions;
  } finally {
    await extender.stop();
  }
}
