import { isDeepStrictEqual } from 'node:util';
import type { Assignment } from '../model/assignment.js';
import { inBytes } from '../model/percentage.js';
import type { Policy } from '../model/policy.js';
import type { GpuRequest } from '../model/request.js';
import type { BindOutcome } from './cache/reservations.js';
import { SchedulerCache } from './cache/scheduler-cache.js';
import { PendingPods } from './pending-pods.js';
import { keyOf, type PodRef, type PodView } from './pod.js';
import type { Preemption } from './preemption/preemption.js';
import { FitIndex } from './scoring/fit-index.js';
import { bestOf, evaluateBind, scoreOf, type NodeFit } from './scoring/node-fit.js';
import { scoreOtherPod } from './scoring/other-pods.js';
import { boundElsewhere, describeRefusal, invalidRequest, type Refusal, type Refusals } from './scoring/refusal.js';
import { Scorer } from './scoring/scorer.js';
import { Stranding } from './scoring/stranding.js';

interface SchedulerOptions {
  policy: Policy;
  /** A monotonic clock, in milliseconds. */
  now?: () => number;
  cache?: SchedulerCache;
  /** Without it no pod is evicted. It must use the same cache. */
  preemption?: Preemption;
}

type ReserveResult = { assignment: Assignment; settle: (outcome: BindOutcome) => void } | { refusal: Refusal };

interface Ranking {
  scorer: Scorer;
  fits: readonly NodeFit[];
  best: NodeFit | undefined;
}

const scoresOf = ({ scorer, fits, best }: Ranking): number[] => fits.map((each) => scoreOf(scorer, each, best));
const refuseAll = (nodes: readonly string[], why: Refusal): Refusals => new Map(nodes.map((node) => [node, why]));

/** Chooses nodes and GPUs for pods, in the steps of kube-scheduler's cycle. It does no I/O and starts no timer. */
export class Scheduler {
  readonly policy: Policy;
  readonly cache: SchedulerCache;
  readonly pending: PendingPods;
  readonly stranding: Stranding;
  readonly preemption?: Preemption;
  private readonly index: FitIndex;
  private lastScorer: Scorer | undefined;

  constructor({
    policy,
    now = () => performance.now(),
    cache = new SchedulerCache(now),
    preemption,
  }: SchedulerOptions) {
    this.policy = policy;
    this.cache = cache;
    this.preemption = preemption;
    this.pending = new PendingPods(cache.gpus, policy, now);
    this.stranding = new Stranding(cache.gpus, cache.nodes);
    this.index = new FitIndex(cache.gpus, cache.nodes, policy);
  }

  /** Returns the nodes that cannot take the pod, and why. */
  filter(pod: PodView, nodes: readonly string[]): Refusals {
    return this.filterAndScore(pod, nodes, false).refusals;
  }

  /** Does the work of `prioritize` in the same pass. A pod that is decided in step 2 gets no scores. */
  filterAndScore(pod: PodView, nodes: readonly string[], score = true): { refusals: Refusals; scores?: number[] } {
    // 1. Count the room that preemption freed for other pods, but not the room that it freed for this one.
    this.preemption?.addNominatedPods(pod.ref);

    // 2. PreFilter: decide a pod that wants no GPU, has an invalid request, or already has a Binding.
    const { request, refusals } = this.preFilter(pod, nodes);

    // 3. Filter, score and assume. kube-scheduler skips prioritize when one node is left, so filter must assume too.
    // Stranding can wait for the scores: it refuses no node, and prioritize runs before another pod is filtered.
    const ranking = request && this.scoreAndAssume(pod, request, nodes, score);
    if (ranking) {
      const { scorer, fits } = ranking;
      for (const { node, fit } of fits) {
        if (!fit) refusals.set(node, describeRefusal(scorer, this.index.evaluate(scorer, node)));
      }
    }

    // 4. PostFilter: a pod that got no GPU may preempt others, which happens in the background.
    this.preemption?.gangs.filtered(pod.ref, nodes);
    if (this.cache.gpus.tenant(keyOf(pod.ref))) this.preemption?.dequeue(pod.ref);
    else this.preemption?.postFilter(pod, nodes);

    // 5. Keep the pod for its bind call or, if it is unschedulable, for a wake-up once it fits.
    this.pending.filtered(pod, nodes.every((node) => refusals.has(node)) ? nodes : undefined);
    return { refusals, scores: ranking && score ? scoresOf(ranking) : undefined };
  }

  /** Scores each node from 0 to 10, and assumes the pod on the best. A pod that wants no GPU is only steered. */
  prioritize(pod: PodView, nodes: readonly string[]): number[] {
    const canStrand = pod.host.cpu > 0 || pod.host.memory > 0;
    if (pod.reading.kind === 'none' && canStrand && this.policy.strategy === 'pack') {
      return scoreOtherPod(this.index.harms(nodes, this.stranding.gauge(pod.host)));
    }
    if (pod.reading.kind !== 'request' || this.cache.reservedOrBound(pod.ref)) return nodes.map(() => 0);
    return scoresOf(this.scoreAndAssume(pod, pod.reading.request, nodes, true));
  }

  /** Chooses GPUs and counts them as taken in one step, so that concurrent binds cannot exceed a limit together. */
  reserve(pod: PodRef, request: GpuRequest, node: string): ReserveResult {
    // 1. An earlier Binding may yet take effect, so only the very same one can be sent again.
    const earlier = this.cache.reservedOrBound(pod);
    if (earlier && earlier.node !== node) return { refusal: boundElsewhere(earlier.node) };
    if (earlier?.state === 'bound') return { assignment: earlier.assignment, settle: () => undefined };
    let assignment = earlier?.assignment;

    // 2. Filter the chosen node again, preferring the GPUs on which the pod was assumed.
    if (!assignment) {
      const assumed = this.cache.forgetAssumed(keyOf(pod));
      const scorer = this.scorerFor(request);
      const preferred = assumed?.node === node ? assumed.assignment.uuids : [];
      const evaluation = evaluateBind(scorer, node, this.cache.gpus.loads(node), preferred);
      if (!evaluation.fit) return { refusal: describeRefusal(scorer, evaluation) };
      const { uuids } = evaluation.fit;
      const gpus = evaluation.gpus.map(({ load }) => load.gpu).filter(({ uuid }) => uuids.includes(uuid));
      assignment = { uuids, share: inBytes(request, gpus) };
    }

    // 3. Reserve the GPUs. `settle` unreserves them if the Binding failed, and the pod may then go to any node.
    const settle = this.cache.reservations.begin(earlier ?? { pod, node, assignment });
    return { assignment, settle: (outcome) => this.requeueIf(settle(outcome), pod) };
  }

  /** Returns reserved pods that the informer is late to show. Each is to be read from the API server. */
  takeBindChecks(limit: number): { pod: PodRef; answer: (found: PodView | undefined) => void }[] {
    const checks = this.cache.reservations.takeChecks(limit);
    return checks.map(({ pod, answer }) => ({ pod, answer: (found) => this.requeueIf(answer(found), pod) }));
  }

  /** Handles a pod that the informer added or updated. */
  observe(pod: PodView): void {
    if (pod.node === undefined && !pod.finished) this.pending.observe(pod);
    else this.pending.forget(keyOf(pod.ref));
    this.cache.observe(pod);
    this.preemption?.gangs.observe(pod);
  }

  /** Handles a pod that the informer deleted. */
  forget(pod: PodRef): void {
    this.pending.forget(keyOf(pod));
    this.cache.forget(pod);
    this.preemption?.gangs.forget(pod);
  }

  /** Drops what has timed out. The owner calls this periodically. */
  expire(): void {
    this.cache.expireAssumed();
    this.pending.expire();
  }

  /** Returns a `request` only if the GPUs are to decide. */
  private preFilter({ ref, reading }: PodView, nodes: readonly string[]): { request?: GpuRequest; refusals: Refusals } {
    if (reading.kind === 'none') return { refusals: new Map() };
    if (reading.kind === 'invalid') return { refusals: refuseAll(nodes, invalidRequest(reading.errors)) };
    const place = this.cache.reservedOrBound(ref)?.node;
    if (place === undefined) return { request: reading.request, refusals: new Map() };
    const others = nodes.filter((node) => node !== place);
    return { refusals: refuseAll(others, boundElsewhere(place)) };
  }

  private scoreAndAssume(pod: PodView, request: GpuRequest, nodes: readonly string[], stranding: boolean): Ranking {
    // 1. Forget where the pod was assumed before, so that it does not compete with itself.
    this.cache.forgetAssumed(keyOf(pod.ref));

    // 2. Find the pod's fit on each node, and the best of those.
    const scorer = this.scorerFor(request);
    const packs = this.policy.strategy === 'pack';
    const fits = this.index.nodeFits(scorer, nodes, stranding && packs ? this.stranding.gauge(pod.host) : undefined);
    const best = bestOf(scorer, fits);

    // 3. Assume the pod on the best node, which steers the next pods of a burst elsewhere.
    const uuids = best && this.index.evaluate(scorer, best.node).fit?.uuids;
    if (best && uuids) {
      this.cache.assume({ pod: pod.ref, node: best.node, assignment: { uuids, share: request } });
      if (packs) this.stranding.assume(pod);
    }
    return { scorer, fits, best };
  }

  /** Equal requests in a row get the same scorer, which lets the fit index reuse its evaluations. */
  private scorerFor(request: GpuRequest): Scorer {
    if (!this.lastScorer || !isDeepStrictEqual(request, this.lastScorer.request)) {
      this.lastScorer = new Scorer(request, this.policy);
    }
    return this.lastScorer;
  }

  private requeueIf(unreserved: boolean, pod: PodRef): void {
    if (unreserved) this.pending.requeue(keyOf(pod));
  }
}
