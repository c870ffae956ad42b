import { isDeepStrictEqual } from 'node:util';
import type { Assignment } from '../model/assignment.js';
import type { Policy } from '../model/policy.js';
import type { GpuRequest } from '../model/request.js';
import { GpuCache } from './cache/gpu-cache.js';
import { NodeCache } from './cache/node-cache.js';
import { Scorer } from './scoring/scorer.js';
import type { Tenant } from './cache/gpu-load.js';
import { PendingPods } from './pending-pods.js';
import { bestOf, evaluateBind, scoreOf, type NodeFit } from './scoring/node-fit.js';
import { keyOf, type PodRef, type PodView } from './pod.js';
import type { Preemption } from './preemption/preemption.js';
import { boundElsewhere, describeRefusal, invalidRequest, type Refusal } from './scoring/refusal.js';
import { Reservations, type BindOutcome } from './cache/reservations.js';
import { Stranding } from './scoring/stranding.js';
import { FitIndex } from './scoring/fit-index.js';

/** How long room is kept for a pod that was scored. kube-scheduler does not say when it gives up on one. */
export const ASSUME_MS = 10_000;

export type ReserveResult = { assignment: Assignment; settle: (outcome: BindOutcome) => void } | { refusal: Refusal };

type Ranking = 'with stranding' | 'by GPUs alone';

interface Judged {
  scorer: Scorer;
  nodeFits: readonly NodeFit[];
  best: NodeFit | undefined;
}

interface Sifted {
  refusals: Map<string, Refusal>;
  judged?: Judged;
}

const scoresOf = ({ scorer, nodeFits, best }: Judged): number[] => nodeFits.map((each) => scoreOf(scorer, each, best));

/** Who has, and who is about to have, a share of which GPU. It does no I/O and starts no timer. */
export class Scheduler {
  readonly gpuCache = new GpuCache();
  readonly nodeCache = new NodeCache();
  readonly stranding = new Stranding(this.gpuCache, this.nodeCache);
  readonly pending: PendingPods;
  readonly reservations: Reservations;
  /** Absent where nobody is evicted. */
  preemption?: Preemption;
  private readonly fitIndex: FitIndex;
  private readonly holdsUntil = new Map<string, number>();
  private lastScorer: Scorer | undefined;

  constructor(
    readonly policy: Policy,
    private readonly now: () => number,
  ) {
    this.fitIndex = new FitIndex(this.gpuCache, this.nodeCache, policy);
    this.pending = new PendingPods(this.gpuCache, policy, now);
    this.reservations = new Reservations(this.gpuCache, now, (key) => this.pending.reconsider(key));
  }

  /** The nodes that cannot take the pod, and why. */
  filter(pod: PodView, nodes: readonly string[]): Map<string, Refusal> {
    // Filter holds room too, because prioritize is not called when one node is left. Stranding refuses no node, and
    // where there is a choice, prioritize moves the hold before any other pod is judged.
    return this.sift(pod, nodes, 'by GPUs alone').refusals;
  }

  /** Filter and prioritize in one pass. There are no scores for a pod that the GPUs do not decide about. */
  filterAndScore(pod: PodView, nodes: readonly string[]): { refusals: Map<string, Refusal>; scores?: number[] } {
    const { refusals, judged } = this.sift(pod, nodes, 'with stranding');
    return { refusals, scores: judged && scoresOf(judged) };
  }

  /** A score from 0 to 10 for each node. */
  prioritize(pod: PodView, nodes: readonly string[]): number[] {
    const { ref, reading } = pod;
    if (reading.kind !== 'request' || this.placeOf(ref)) return nodes.map(() => 0);
    return scoresOf(this.judgeAndHold(pod, reading.request, nodes, 'with stranding'));
  }

  /** Chooses GPUs and counts them as taken, in one step, so that binds under way can never pass a limit together. */
  reserve(pod: PodRef, request: GpuRequest, node: string): ReserveResult {
    const earlier = this.placeOf(pod);
    if (earlier) {
      // The earlier Binding may yet take effect, so only the very same one can be sent again.
      if (earlier.node !== node) return { refusal: boundElsewhere(earlier.node) };
      const settle = earlier.state === 'bound' ? (): void => undefined : this.reservations.begin(earlier);
      return { assignment: earlier.assignment, settle };
    }

    const held = this.releaseHold(keyOf(pod));
    const scorer = this.scorerFor(request);
    const evaluation = evaluateBind(
      scorer,
      node,
      this.gpuCache.loads(node),
      held?.node === node ? held.assignment.uuids : [],
    );
    if (!evaluation.fit) return { refusal: describeRefusal(scorer, evaluation) };
    const assignment = { uuids: evaluation.fit.uuids, share: request };
    return { assignment, settle: this.reservations.begin({ pod, node, assignment }) };
  }

  /** The watch showed a pod. One that is terminating still runs, so it keeps its share. */
  observe(pod: PodView): void {
    const { ref, node, assignment } = pod;
    const key = keyOf(ref);
    if (pod.finished) {
      this.forget(ref);
    } else if (node === undefined) {
      this.pending.watched(pod);
    } else if (this.gpuCache.tenant(key)?.state === 'bound') {
      // Its containers read their GPUs when they started; editing the annotations does not move them.
      this.pending.forget(key);
    } else if (assignment) {
      this.closeRecords(key);
      this.gpuCache.put({ pod: ref, node, assignment, state: 'bound' });
    } else {
      this.forget(ref);
    }
    this.nodeCache.observe(pod);
  }

  /** The pod is gone or finished. */
  forget(pod: PodRef): void {
    this.closeRecords(keyOf(pod));
    this.gpuCache.remove(keyOf(pod));
    this.nodeCache.forget(keyOf(pod));
  }

  /** To be called now and then. */
  expire(): void {
    const now = this.now();
    for (const [key, until] of this.holdsUntil) if (until <= now) this.releaseHold(key);
    this.pending.expire();
  }

  /** The same judge for equal requests in a row, which lets the fleet reuse its verdicts. */
  private scorerFor(request: GpuRequest): Scorer {
    if (!this.lastScorer || !isDeepStrictEqual(request, this.lastScorer.request)) {
      this.lastScorer = new Scorer(request, this.policy);
    }
    return this.lastScorer;
  }

  private sift(pod: PodView, nodes: readonly string[], ranking: Ranking): Sifted {
    this.preemption?.beforeFilter(pod);
    const sifted = this.refuse(pod, nodes, ranking);
    this.preemption?.afterFilter(pod, nodes);
    this.pending.filtered(pod, nodes.every((node) => sifted.refusals.has(node)) ? nodes : undefined);
    return sifted;
  }

  private refuse(pod: PodView, nodes: readonly string[], ranking: Ranking): Sifted {
    const { ref, reading } = pod;
    const refusing = (some: readonly string[], why: (node: string) => Refusal): Map<string, Refusal> =>
      new Map(some.map((node) => [node, why(node)]));
    if (reading.kind === 'none') return { refusals: new Map() };
    if (reading.kind === 'invalid') return { refusals: refusing(nodes, () => invalidRequest(reading.errors)) };
    const place = this.placeOf(ref)?.node;
    if (place !== undefined) {
      const others = nodes.filter((node) => node !== place);
      return { refusals: refusing(others, () => boundElsewhere(place)) };
    }
    const judged = this.judgeAndHold(pod, reading.request, nodes, ranking);
    const { scorer, nodeFits } = judged;
    const unfit = nodeFits.filter(({ fit }) => !fit).map(({ node }) => node);
    return {
      judged,
      refusals: refusing(unfit, (node) => describeRefusal(scorer, this.gpuCache.evaluation(scorer, node))),
    };
  }

  private judgeAndHold(view: PodView, request: GpuRequest, nodes: readonly string[], ranking: Ranking): Judged {
    const pod = view.ref;
    this.releaseHold(keyOf(pod));
    const scorer = this.scorerFor(request);
    const weighs = ranking === 'with stranding' && this.policy.strategy === 'pack';
    const nodeFits = this.fitIndex.nodeFits(scorer, nodes, weighs ? this.stranding.gauge(view.host) : undefined);
    const best = bestOf(scorer, nodeFits);
    const uuids = best && this.gpuCache.evaluation(scorer, best.node).fit?.uuids;
    if (best && uuids) {
      this.gpuCache.put({ pod, node: best.node, assignment: { uuids, share: request }, state: 'expected' });
      if (this.policy.strategy === 'pack') this.stranding.expect(view);
      this.holdsUntil.set(keyOf(pod), this.now() + ASSUME_MS);
    }
    return { scorer, nodeFits, best };
  }

  /** Where the pod is, or may already be, bound. */
  private placeOf(pod: PodRef): Tenant | undefined {
    const tenant = this.gpuCache.tenant(keyOf(pod));
    return tenant?.state === 'expected' ? undefined : tenant;
  }

  private releaseHold(key: string): Tenant | undefined {
    if (!this.holdsUntil.delete(key)) return undefined;
    const held = this.gpuCache.tenant(key);
    this.gpuCache.remove(key);
    return held;
  }

  private closeRecords(key: string): void {
    this.holdsUntil.delete(key);
    this.pending.forget(key);
    this.reservations.close(key);
  }
}
