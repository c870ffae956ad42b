import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeClient } from '../../kube/client.js';
import { listAll } from '../../kube/list.js';
import { podsPath, UNFINISHED } from '../../kube/pods.js';
import { formatDuration } from '../../model/duration.js';
import type { Policy } from '../../model/policy.js';
import { messageOf, UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { checkAccess, startInformers } from '../../extender/cluster/informers.js';
import { Scheduler } from '../../placement/scheduler.js';
import { evictPod, listBudgets } from '../../extender/cluster/eviction-api.js';
import { nodeObjectSchema, workloadPodSchema, type WorkloadPod } from './objects.js';
import type { Move, Snapshot } from './plan.js';

export interface MoveResult {
  /** `elsewhere`: the replacement was bound, but not where the plan had it. */
  result: 'moved' | 'elsewhere' | 'failed' | 'skipped';
  detail?: string;
}

const POLL_MS = 1000;

/** Returns a scheduler whose cache has the cluster as it is now, and stays so. */
export async function syncScheduler(client: KubeClient, policy: Policy, log: Logger): Promise<Scheduler> {
  const scheduler = new Scheduler({ policy });
  const informers = startInformers(client, scheduler, log);
  await informers.synced;
  informers.stop();
  return scheduler;
}

export async function readSnapshot(client: KubeClient, policy: Policy, log: Logger): Promise<Snapshot> {
  await checkAccess(client);
  const budgets = await listBudgets(client).catch((error: unknown) => {
    throw new UserError(
      `cannot list disruption budgets (${messageOf(error)}); use a kubeconfig with the right to list poddisruptionbudgets`,
    );
  });
  const { gpus } = (await syncScheduler(client, policy, log)).cache;
  return {
    loads: new Map(gpus.nodes().map((node) => [node, gpus.loads(node)])),
    hosts: await listAll(client, '/api/v1/nodes', nodeObjectSchema),
    pods: await listAll(client, '/api/v1/pods', workloadPodSchema, UNFINISHED),
    budgets,
  };
}

async function carryOutMove(client: KubeClient, { pod, owner, to }: Move, timeoutMs: number): Promise<MoveResult> {
  const path = podsPath(pod.namespace);
  const siblings = async (): Promise<WorkloadPod[]> =>
    (await listAll(client, path, workloadPodSchema, UNFINISHED)).filter((each) => each.owner?.uid === owner.uid);
  const known = new Set((await siblings()).map(({ ref }) => ref.uid));
  if (!known.has(pod.uid)) return { result: 'failed', detail: 'the pod is gone' };
  const refusal = await evictPod(client, pod, false);
  if (refusal !== undefined) return { result: 'failed', detail: refusal };

  for (const deadline = performance.now() + timeoutMs; performance.now() < deadline;) {
    await sleep(POLL_MS);
    const pods = await siblings();
    const replacement = pods.find(({ ref, node }) => !known.has(ref.uid) && node !== undefined);
    // The next move was planned on a cluster without the old pod.
    if (!replacement || pods.some(({ ref }) => ref.uid === pod.uid)) continue;
    const { ref, node = '', assignment } = replacement;
    const gpus = assignment?.uuids ?? [];
    return node === to.node && to.gpus.every((uuid) => gpus.includes(uuid))
      ? { result: 'moved', detail: `now ${ref.name}` }
      : { result: 'elsewhere', detail: `${ref.name} went to ${node} ${gpus.join(',')}` };
  }
  return { result: 'failed', detail: `evicted, but not replaced within ${formatDuration(timeoutMs)}` };
}

/** One move at a time. Later ones rest on earlier ones, so it stops at the first that does not go as planned. */
export async function carryOut(
  client: KubeClient,
  moves: readonly Move[],
  timeoutMs: number,
  onStart: (move: Move) => void,
): Promise<MoveResult[]> {
  const outcomes: MoveResult[] = [];
  for (const move of moves) {
    if (outcomes.some(({ result }) => result !== 'moved')) {
      outcomes.push({ result: 'skipped' });
      continue;
    }
    onStart(move);
    const failed = (error: unknown): MoveResult => ({ result: 'failed', detail: messageOf(error) });
    outcomes.push(await carryOutMove(client, move, timeoutMs).catch(failed));
  }
  return outcomes;
}
