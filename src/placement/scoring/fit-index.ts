import { hasPercentage } from '../../model/percentage.js';
import type { Policy } from '../../model/policy.js';
import { hasUnhinderedRank } from '../groups/stalls.js';
import { risklessRoom } from './thrash-risk.js';
import type { GpuCache } from '../cache/gpu-cache.js';
import type { NodeCache } from '../cache/node-cache.js';
import { limitOn, unswappableLimitOn, type Scorer } from './scorer.js';
import { asDeclared, memoryOn, workingSetOn, type GpuLoad } from '../cache/gpu-load.js';
import type { Harm } from './other-pods.js';
import { NodeRows } from './node-rows.js';
import { evaluateNode, type Fit, type NodeEvaluation, type NodeFit } from './node-fit.js';
import { spareOn, type Spare, type StrandingGauge } from './stranding.js';
import { unswappableRoom, workingSetRoom } from './unswappable.js';

// A node's row: these numbers, then the next ones for each of its healthy GPUs, in the order in which any pod would
// take them if it brought risk and contention to none.
const [RANKED, GPU_BYTES, MODEL, SPARE_GPUS, SPARE_CPU, SPARE_MEMORY, WHOLE_GPUS, WHOLE_CPU, RESERVED, NODE_CELLS] = [
  0, 1, 2, 3, 4, 5, 6, 7, 8, 9,
];
const [DECLARED, LIMIT, RISK_CEILING, MEASURED_ROOM, DECLARED_ROOM, UNSWAPPABLE_ROOM, ACTIVITY, GPU_CELLS] = [
  0, 1, 2, 3, 4, 5, 6, 7,
];
const MAX_RANKED = 16;
/** In RESERVED: the driver keeps more of some GPUs than of others, so a percentage is not one size. */
const UNEQUAL = -1;

/** Ranks none if the GPUs are not alike, since the order then depends on the pod. */
function rank(loads: readonly GpuLoad[], { strategy }: Policy): GpuLoad[] {
  const healthy = loads.filter(({ gpu }) => gpu.healthy);
  const first = healthy[0]?.gpu;
  if (!healthy.every(({ gpu }) => gpu.model === first?.model && gpu.memoryBytes === first.memoryBytes)) return [];
  const direction = strategy === 'pack' ? -1 : 1;
  return healthy.sort((a, b) => direction * (a.declaredBytes - b.declaredBytes)).slice(0, MAX_RANKED);
}

/**
 * Finds the same fits as `evaluateNode`, fast enough for thousands of nodes a pod. A riskless GPU beats every other,
 * and a few numbers tell whether a GPU is riskless. Only nodes with too few such GPUs are evaluated in full.
 */
export class FitIndex {
  private readonly rows = new NodeRows(NODE_CELLS + MAX_RANKED * GPU_CELLS, (node) => this.rowOf(node));
  private readonly evaluations = new Map<string, { scorer: Scorer; evaluation: NodeEvaluation }>();
  private readonly models: string[] = [];

  constructor(
    private readonly gpuCache: GpuCache,
    private readonly nodeCache: NodeCache,
    private readonly policy: Policy,
  ) {
    const invalidateRow = (node: string): void =>
      gpuCache.has(node) ? this.rows.invalidate(node) : this.rows.remove(node);
    nodeCache.onChange = invalidateRow;
    gpuCache.onChange = (node) => {
      this.evaluations.delete(node);
      invalidateRow(node);
    };
  }

  /** Evaluates every GPU of the node. The result is reused until the node or the scorer changes. */
  evaluate(scorer: Scorer, node: string): NodeEvaluation {
    const known = this.evaluations.get(node);
    if (known?.scorer === scorer) return known.evaluation;
    const evaluation = evaluateNode(scorer, node, this.gpuCache.loads(node));
    if (known) [known.scorer, known.evaluation] = [scorer, evaluation];
    else if (this.gpuCache.has(node)) this.evaluations.set(node, { scorer, evaluation });
    return evaluation;
  }

  /** The scorer must have the same policy as the index. */
  nodeFits(scorer: Scorer, nodes: readonly string[], gauge?: StrandingGauge): NodeFit[] {
    return nodes.map((node) => {
      const start = this.rows.startOf(node);
      const fit = this.risklessFit(scorer, start) ?? this.evaluate(scorer, node).fit;
      if (!fit) return { node, fit };
      const { stalls, risk, contention, fullness, takes } = fit;
      const stranded = gauge ? gauge(node, takes, this.spareAt(start)) : 0;
      return { node, fit: { stalls, risk, contention, fullness, takes, stranded } };
    });
  }

  /** What the gauge's pod, which takes no GPU, would do to each node. */
  harms(nodes: readonly string[], gauge: StrandingGauge | undefined): Harm[] {
    return nodes.map((node) => {
      const spare = this.spareAt(this.rows.startOf(node));
      return { spareGpus: spare.gpus, stranded: gauge?.(node, 0, spare) ?? 0 };
    });
  }

  private spareAt(start: number): Spare {
    return {
      gpus: this.cell(start + SPARE_GPUS),
      cpu: this.cell(start + SPARE_CPU),
      memory: this.cell(start + SPARE_MEMORY),
      wholeGpus: this.cell(start + WHOLE_GPUS),
      wholeCpu: this.cell(start + WHOLE_CPU),
    };
  }

  private cell(index: number): number {
    return this.rows.cells[index] ?? 0;
  }

  private risklessFit(scorer: Scorer, start: number): Fit | undefined {
    const memoryBytes = this.cell(start + GPU_BYTES);
    const model = this.models[this.cell(start + MODEL)] ?? '';
    const reservedBytes = this.cell(start + RESERVED);
    if (reservedBytes === UNEQUAL && hasPercentage(scorer.request)) return undefined;
    const card = { model, memoryBytes, reservedBytes, healthy: true };
    if (scorer.unresolvableReason(card)) return undefined;
    const { gpus, swap } = scorer.request;
    const memory = memoryOn(card, scorer.request);
    const workingSet = workingSetOn(card, scorer.request);
    const end = start + NODE_CELLS + this.cell(start + RANKED) * GPU_CELLS;
    let found = 0;
    let fullness = 0;
    let takes = 0;
    let leastContention = Infinity;
    let declaredThere = 0;
    for (let gpu = start + NODE_CELLS; gpu < end; gpu += GPU_CELLS) {
      const byDeclared = scorer.request.rank ?? scorer.isPromisedNoRisk(this.cell(gpu + RISK_CEILING));
      const room = byDeclared ? DECLARED_ROOM : MEASURED_ROOM;
      const declared = this.cell(gpu + DECLARED);
      if (workingSet > this.cell(gpu + room) || declared + memory > this.cell(gpu + LIMIT)) continue;
      if (swap === false && memory > this.cell(gpu + UNSWAPPABLE_ROOM)) continue;
      const contention = scorer.contentionBeside(this.cell(gpu + ACTIVITY));
      if (contention > 0) {
        if (contention < leastContention) {
          leastContention = contention;
          declaredThere = declared;
        }
        continue;
      }
      const full = (declared + memory) / memoryBytes;
      fullness += full;
      takes = takes + Math.min(1, full) - Math.min(1, declared / memoryBytes);
      if (++found === gpus) return { risk: 0, contention: 0, fullness: fullness / gpus, takes };
    }
    // A pod of one GPU takes the least contended, unless the node may have a better one than its row holds.
    if (gpus > 1 || leastContention === Infinity || this.cell(start + RANKED) === MAX_RANKED) return undefined;
    fullness = (declaredThere + memory) / memoryBytes;
    takes = Math.min(1, fullness) - Math.min(1, declaredThere / memoryBytes);
    return { risk: 0, contention: leastContention, fullness, takes };
  }

  private rowOf(node: string): number[] | undefined {
    if (!this.gpuCache.has(node)) return undefined;
    const ranked = rank(this.gpuCache.loads(node), this.policy);
    const { model = '', memoryBytes = 0, reservedBytes = 0 } = ranked[0]?.gpu ?? {};
    if (!this.models.includes(model)) this.models.push(model);
    const spare = spareOn(node, this.gpuCache, this.nodeCache);
    const row = [ranked.length, memoryBytes, this.models.indexOf(model), spare.gpus, spare.cpu, spare.memory];
    const isEqual = this.gpuCache.loads(node).every(({ gpu }) => (gpu.reservedBytes ?? 0) === reservedBytes);
    row.push(spare.wholeGpus, spare.wholeCpu, isEqual ? reservedBytes : UNEQUAL);
    for (const load of ranked) {
      const rooms = [hasUnhinderedRank(load) ? asDeclared(load) : load, asDeclared(load)].map(({ demands }) =>
        Math.min(risklessRoom(demands, load.sharedBytes), workingSetRoom(load)),
      );
      const unswappable = Math.min(unswappableRoom(load), unswappableLimitOn(load, this.policy));
      row.push(
        load.declaredBytes,
        limitOn(load, this.policy).bytes,
        load.riskCeiling,
        ...rooms,
        unswappable,
        load.activity,
      );
    }
    return row;
  }
}
