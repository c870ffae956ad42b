import { setImmediate as yieldToCalls } from 'node:timers/promises';
import { z } from 'zod';
import { hasReason, ifNotFound } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import { startInformer, type Informer } from '../../kube/informer.js';
import { podPath, podsPath, UNFINISHED } from '../../kube/pods.js';
import { fullName } from '../../model/names.js';
import { messageOf } from '../../model/user-error.js';
import { podSchema } from '../../placement/pod.js';
import type { Logger } from '../../system/log.js';
import { retryLoop } from '../../system/retry.js';
import type { PodEventRecorder } from '../cluster/pod-events.js';
import type { SchedulerState } from '../verbs.js';
import { LABELS, placeholderName, placeholderOf, PRIORITY_CLASS } from './manifest.js';
import { nodeSchema, pendingPodSchema } from './objects.js';
import { Plan, type WantedNode } from './plan.js';

export interface PlaceholderSettings {
  namespace: string;
  limit: number;
  /** The scheduler that is known to call the extender. */
  schedulerName: string;
}

interface ControllerOptions extends SchedulerState, PlaceholderSettings {
  client: KubeClient;
  recorder?: PodEventRecorder;
  log: Logger;
  signal: AbortSignal;
}

const ROUND_MS = 1000;
/** The pause after a round is at least this many times as long as its planning, which grows with the cluster. */
const REST_FACTOR = 10;
const OWNER_PATH = `/apis/scheduling.k8s.io/v1/priorityclasses/${PRIORITY_CLASS}`;
const ownerSchema = z.object({ metadata: z.object({ uid: z.string() }) });

/** Keeps one placeholder pod for each node that is needed. Each round works from what the informers show. */
class PlaceholderController {
  private readonly informers: Informer[] = [];
  private readonly pending;
  private readonly nodes;
  private readonly placeholders;
  private readonly scaleUpFailedAt = new Map<string, number>();
  private planningMs = 0;

  constructor(private readonly options: ControllerOptions) {
    const labelSelector = Object.entries(LABELS)
      .map((label) => label.join('='))
      .join(',');
    const fieldSelector = `${UNFINISHED.fieldSelector},spec.nodeName=`;
    this.pending = this.watch(podsPath(), pendingPodSchema, ({ ref }) => ref.uid, { fieldSelector });
    this.nodes = this.watch('/api/v1/nodes', nodeSchema, ({ name }) => name);
    this.placeholders = this.watch(podsPath(options.namespace), podSchema, ({ ref }) => ref.uid, { labelSelector });
  }

  async run(): Promise<void> {
    const { log, signal } = this.options;
    await retryLoop(() => this.reconcile(), {
      signal,
      delayMs: (failures) => Math.max(ROUND_MS * Math.min(30, 2 ** failures), REST_FACTOR * this.planningMs),
      onNewError: (cause) => log.error({ cause }, 'could not update the placeholders; retrying'),
    });
    this.informers.forEach((informer) => informer.stop());
  }

  private watch<T>(
    path: string,
    schema: z.ZodType<T>,
    keyOf: (object: T) => string,
    query?: Record<string, string>,
  ): ReadonlyMap<string, T> {
    const { client, log } = this.options;
    const objects = new Map<string, T>();
    this.informers.push(
      startInformer({
        ...{ client, log, path, query },
        parse: (raw) => schema.parse(raw),
        onUpsert: (object) => void objects.set(keyOf(object), object),
        onDelete: (object) => void objects.delete(keyOf(object)),
      }),
    );
    return objects;
  }

  private async reconcile(): Promise<void> {
    const { client, backend, signal } = this.options;
    if (!this.informers.every((informer) => informer.isCurrent())) return;

    // 1. Work out the nodes that are needed.
    const missing = new Map((await this.plan()).map((wanted) => [placeholderName(wanted), wanted]));
    if (!backend.isReady()) return;

    // 2. Delete the other placeholders first, so that the limit holds, and any that something has bound.
    for (const { ref, node } of [...this.placeholders.values()]) {
      const isWanted = missing.delete(ref.name);
      if (isWanted && node === undefined) continue;
      await client.request('DELETE', `${podPath(ref)}?gracePeriodSeconds=0`, { signal }).catch(ifNotFound);
    }

    // 3. Create those that are missing. One that is refused does not hold up the rest.
    if (missing.size === 0) return;
    const owner = await this.ownerUid();
    const results = await Promise.allSettled([...missing.values()].map((wanted) => this.create(wanted, owner)));
    const failure = results.find((result) => result.status === 'rejected');
    if (failure) throw failure.reason;
  }

  private async plan(): Promise<readonly WantedNode[]> {
    const { scheduler, schedulerName, limit } = this.options;
    const { cache, policy } = scheduler;
    const began = performance.now();
    const { scaleUpFailedAt } = this;
    const now = Date.now();
    const plan = new Plan(
      { cache, policy, schedulerName, nodes: [...this.nodes.values()], now, scaleUpFailedAt },
      limit,
    );
    const pods = [...this.pending.values()]
      .filter(({ reading }) => reading.kind === 'request')
      .sort((a, b) => b.priority - a.priority || a.createdAt - b.createdAt || a.ref.uid.localeCompare(b.ref.uid));
    for (const pod of pods) {
      plan.add(pod);
      await yieldToCalls();
    }
    for (const uid of scaleUpFailedAt.keys()) if (!this.pending.has(uid)) scaleUpFailedAt.delete(uid);
    for (const uid of plan.failedScaleUps) scaleUpFailedAt.set(uid, now);
    this.planningMs = performance.now() - began;
    return plan.wanted;
  }

  private async ownerUid(): Promise<string> {
    const { client, signal } = this.options;
    const owner = await client.request('GET', OWNER_PATH, { signal }).catch((error: unknown) => {
      const fix = 'create it as docs/autoscaling.md shows';
      throw new Error(`cannot read the PriorityClass ${PRIORITY_CLASS} (${messageOf(error)}); ${fix}`);
    });
    return ownerSchema.parse(owner).metadata.uid;
  }

  private async create(wanted: WantedNode, ownerUid: string): Promise<void> {
    const { client, namespace, recorder, log, signal } = this.options;
    try {
      await client.request('POST', podsPath(namespace), { body: placeholderOf(wanted, ownerUid), signal });
    } catch (error) {
      if (hasReason(error, 'AlreadyExists')) return;
      throw error;
    }
    const placeholder = fullName({ namespace, name: placeholderName(wanted) });
    log.info({ pod: fullName(wanted.pod.ref), placeholder }, 'asked for a node');
    recorder?.askedForNode(wanted.pod.ref, placeholder);
  }
}

/** Resolves once `signal` has aborted. The placeholders stay, for the next leader. */
export const reconcilePlaceholders = (options: ControllerOptions): Promise<void> =>
  new PlaceholderController(options).run();
