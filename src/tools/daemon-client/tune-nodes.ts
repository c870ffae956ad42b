import { setTimeout as sleep } from 'node:timers/promises';
import pMap from 'p-map';
import { z } from 'zod';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { listAll } from '../../kube/list.js';
import { GPU_NODES_PATH, gpuNodeSchema } from '../../model/inventory.js';
import { nearest } from '../../model/nearest.js';
import { messageOf, quote, UserError } from '../../model/user-error.js';
import type { LockSettings } from '../../lock/settings.js';
import { describeSpec, lockSpecSchema, specOf } from '../../node-daemon/control/spec.js';

export interface NodeTuning {
  node: string;
  /** `stored`: the change is in the GPUNode, but its daemon has not applied it yet. */
  result: 'applied' | 'stored' | 'failed';
  /** The settings in force, or why they are not. */
  detail: string;
}

export type ApplyResult = Omit<NodeTuning, 'node'>;

export interface Targets {
  /** Absent for all. */
  nodes?: readonly string[];
  timeoutMs: number;
}

export interface TuningOrder extends Targets {
  change: Partial<LockSettings>;
  /** Forget earlier changes first. */
  reset: boolean;
}

const storedSchema = gpuNodeSchema.extend({
  spec: z
    .object({ lock: z.record(z.string(), z.unknown()).optional(), releaseGpus: z.boolean().optional() })
    .optional(),
});
type Stored = z.infer<typeof storedSchema>;

const CONCURRENCY = 16;
const POLL_MS = 500;
const oldCrd = (field: string): string =>
  `the cluster's GPUNode resource has no ${field}; apply the chart's crds/gpunodes.yaml`;

function listNodes(client: KubeClient, nodes?: readonly string[]): Promise<Stored[]> {
  const query = nodes?.length === 1 ? { fieldSelector: `metadata.name=${nodes.join()}` } : undefined;
  return listAll(client, GPU_NODES_PATH, storedSchema, query).catch((error: unknown) => {
    throw new UserError(
      hasStatus(error, 404)
        ? 'the cluster has no GPUNode resource; install gpubaton there'
        : `cannot list GPUNodes (${messageOf(error)}); check the kubeconfig`,
    );
  });
}

async function chooseNodes(client: KubeClient, wanted: readonly string[] | undefined): Promise<string[]> {
  const known = (await listNodes(client)).map(({ metadata }) => metadata.name);
  if (known.length === 0) throw new UserError('no node has published a GPU; run "gpubaton doctor"');
  const unknown = wanted?.find((node) => !known.includes(node));
  if (unknown === undefined) return [...new Set(wanted ?? known)];
  throw new UserError(`there is no GPUNode ${quote(unknown)}; did you mean ${nearest(unknown, known)}?`);
}

export const NO_ANSWER: ApplyResult = {
  result: 'stored',
  detail: 'its daemon has not answered, and will apply it when it runs',
};

interface SpecChange {
  /** A merge patch. */
  spec: object;
  /** Names the field, if an older CRD has dropped it. */
  dropped(stored: Stored): string | undefined;
  outcomeOf(stored: Stored): ApplyResult;
}

/** Writes each GPUNode's spec, and waits for its daemon to report that it has applied the spec. */
export async function changeNodes(client: KubeClient, targets: Targets, change: SpecChange): Promise<NodeTuning[]> {
  const nodes = await chooseNodes(client, targets.nodes);
  const body = { spec: change.spec };
  const outcomeOf = (stored: Stored): NodeTuning => ({ node: stored.metadata.name, ...change.outcomeOf(stored) });

  async function patch(node: string): Promise<NodeTuning> {
    try {
      const stored = storedSchema.parse(await client.request('PATCH', `${GPU_NODES_PATH}/${node}`, { body }));
      const dropped = change.dropped(stored);
      return dropped ? { node, result: 'failed', detail: oldCrd(dropped) } : outcomeOf(stored);
    } catch (error) {
      return { node, result: 'failed', detail: messageOf(error) };
    }
  }

  let outcomes = await pMap(nodes, patch, { concurrency: CONCURRENCY });
  const deadline = performance.now() + targets.timeoutMs;
  while (outcomes.some(({ result }) => result === 'stored') && performance.now() < deadline) {
    await sleep(POLL_MS);
    const latest = new Map((await listNodes(client, nodes)).map((stored) => [stored.metadata.name, outcomeOf(stored)]));
    outcomes = outcomes.map((outcome) => (outcome.result === 'stored' && latest.get(outcome.node)) || outcome);
  }
  return outcomes;
}

export function tuneNodes(client: KubeClient, order: TuningOrder): Promise<NodeTuning[]> {
  const given = Object.entries<unknown>(specOf(order.change)).filter(([, value]) => value !== undefined);
  const cleared = order.reset ? Object.keys(lockSpecSchema.shape).map((key): [string, null] => [key, null]) : [];
  return changeNodes(client, order, {
    spec: { lock: Object.fromEntries([...cleared, ...given]) },
    dropped: ({ spec }) => (spec ? undefined : 'spec'),
    outcomeOf({ spec, status: { lock } }) {
      if (!lock || lock.spec !== describeSpec(spec?.lock)) return NO_ANSWER;
      return { result: lock.problem ? 'failed' : 'applied', detail: lock.problem ?? lock.inForce };
    },
  });
}
