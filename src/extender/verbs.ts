import { writeAssignment, writeSizes } from '../model/assignment.js';
import { fullName, WRITTEN_ANNOTATIONS, type Annotations } from '../model/names.js';
import { messageOf, UserError } from '../model/user-error.js';
import type { Logger } from '../system/log.js';
import type { Scheduler } from '../placement/scheduler.js';
import { keyOf, type PodRef, type PodView } from '../placement/pod.js';
import { invalidRequest, type Refusal, type Refusals } from '../placement/scoring/refusal.js';
import { shortlist } from '../placement/scoring/shortlist.js';
import { filterResult, type BindCall, type FilterResult, type HostPriority, type ExtenderArgs } from './http/wire.js';
import { isPlaceholder } from './placeholders/manifest.js';

export interface Binding extends BindCall {
  annotations: Annotations;
  /** A version that the pod had before the bind began. */
  seenVersion?: string;
  /** When that version was first seen, on the scheduler's clock. */
  seenAt?: number;
}

/** Where pods live: an API server, or memory. */
export interface Backend {
  /** Whether the scheduler cache has every bound pod and every GPU. */
  isReady(): boolean;
  /** Why the backend is not ready, unless it is waiting for the informers to sync. */
  whyNotReady?: string;
  findPod(pod: PodRef): Promise<PodView | undefined>;
  /** Rejects with a `BindRefused` if the pod was certainly not bound by this call. */
  bind(binding: Binding): Promise<void>;
}

/** What calls are answered from. A replica gets a new one each time it starts or stops leading. */
export interface SchedulerState {
  scheduler: Scheduler;
  backend: Backend;
}

export class BindRefused extends Error {}

const NOT_READY = 'the gpubaton extender is not ready: it has yet to read all pods, nodes and GPUNodes';

export const whyNotReady = (backend: Backend): string => backend.whyNotReady ?? NOT_READY;

/** Overwrites an assignment that a user wrote, which would start to count once the pod is bound. */
const NO_ASSIGNMENT = { [WRITTEN_ANNOTATIONS.assigned]: '' };

const PLACEHOLDER: Refusal = { reason: 'node(s) never run a gpubaton placeholder', unresolvable: true };

const bindRefusal = (node: string, { reason }: Refusal): UserError => new UserError(reason.replace('node(s)', node));

const notRefused = (names: string[], refusals: Refusals): string[] =>
  refusals.size === 0 ? names : names.filter((name) => !refusals.has(name));

/** The three calls of kube-scheduler. A pod that did not opt in passes them all, ready or not. */
export class Verbs {
  constructor(
    private readonly scheduler: Scheduler,
    private readonly backend: Backend,
    private readonly log: Logger,
  ) {}

  filter(args: ExtenderArgs): FilterResult {
    if (isPlaceholder(args.pod)) return filterResult(args, [], new Map(args.names.map((name) => [name, PLACEHOLDER])));
    if (!this.canSchedule(args.pod))
      return { ...filterResult(args, [], new Map()), Nodes: null, Error: whyNotReady(this.backend) };
    const { pod, names, hasSoftAffinity } = args;
    const limit = this.scheduler.policy.shortlist;
    if (limit === 0 || names.length <= limit || hasSoftAffinity) {
      const refusals = this.scheduler.filter(pod, names);
      return filterResult(args, notRefused(names, refusals), refusals);
    }

    // kube-scheduler scores every node that passes, which is most of its work in a large cluster.
    const { refusals, scores } = this.scheduler.filterAndScore(pod, names);
    const suitable = notRefused(names, refusals);
    if (!scores || suitable.length <= limit) return filterResult(args, suitable, refusals);
    // A refused node scores below all that fit, so none is among the best.
    return filterResult(args, shortlist(names, scores, limit), refusals);
  }

  prioritize({ pod, names }: ExtenderArgs): HostPriority[] {
    const scores = this.canSchedule(pod) ? this.scheduler.prioritize(pod, names) : [];
    return names.map((name, index) => ({ Host: name, Score: scores[index] ?? 0 }));
  }

  async bind(call: BindCall): Promise<{ Error: string }> {
    const context = { pod: fullName(call.pod), node: call.node };
    try {
      const pod = this.scheduler.pending.get(keyOf(call.pod)) ?? (await this.fetch(call.pod));
      const gpus = await this.reserveAndBind(pod, call);
      this.log.info({ ...context, gpus }, 'bound');
      return { Error: '' };
    } catch (error) {
      this.log.warn({ ...context, cause: messageOf(error) }, 'could not bind');
      return { Error: messageOf(error) };
    }
  }

  private canSchedule({ reading }: PodView): boolean {
    return reading.kind === 'none' || this.backend.isReady();
  }

  private async fetch(ref: PodRef): Promise<PodView> {
    const pod = await this.backend.findPod(ref);
    if (pod && (ref.uid === '' || ref.uid === pod.ref.uid)) return pod;
    throw new UserError(`pod ${fullName(ref)} no longer exists`);
  }

  private async reserveAndBind(pod: PodView, { node }: BindCall): Promise<string[]> {
    if (!this.canSchedule(pod)) throw new UserError(whyNotReady(this.backend));
    const { ref, reading } = pod;
    const binding = { pod: ref, node, seenVersion: pod.version, seenAt: this.scheduler.pending.seenAt(pod) };
    if (isPlaceholder(pod)) throw bindRefusal(node, PLACEHOLDER);
    if (reading.kind === 'invalid') throw bindRefusal(node, invalidRequest(reading.errors));
    if (reading.kind === 'none') {
      await this.backend.bind({ ...binding, annotations: pod.assignment ? NO_ASSIGNMENT : {} });
      return [];
    }

    // 1. Reserve GPUs on the node that kube-scheduler chose.
    const reserved = this.scheduler.reserve(ref, reading.request, node);
    if ('refusal' in reserved) throw bindRefusal(node, reserved.refusal);

    // 2. Bind, with the GPUs in the pod's annotations. A node has one runtime, so all its GPUs have one CDI kind.
    const annotations = {
      ...writeAssignment(reserved.assignment, this.scheduler.cache.gpus.loads(node)[0]?.gpu.cdiKind),
      ...writeSizes(reading.request, reserved.assignment.share),
    };
    try {
      await this.backend.bind({ ...binding, annotations });
    } catch (error) {
      // 3. Unreserve, but only if the Binding certainly failed.
      reserved.settle(error instanceof BindRefused ? 'failed' : 'unknown');
      throw error;
    }
    reserved.settle('bound');
    return reserved.assignment.uuids;
  }
}
