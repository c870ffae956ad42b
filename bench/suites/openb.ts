import { DEFAULT_POLICY } from '#gpubaton/model/policy.js';
import { earliestRefusal, replayPacking, type PackingResult } from '#gpubaton/tools/simulate/packing/replay.js';
import { readTraces } from '#gpubaton/tools/simulate/traces/read.js';
import type { Benchmark, Figure, Inputs } from '../benchmark.js';
import { missingTrace, traceFiles } from '../replay/traces.js';

const VARIANTS = ['default', 'multigpu50', 'cpu250'] as const;
const NODES = 'openb_node_list_gpu_node.csv';
const podsOf = (variant: string): string => `openb_pod_list_${variant}.csv`;
/** The paper has ten, which `gpubaton simulate --runs 10` repeats in a few minutes. */
const RUNS = 3;
const PUBLISHED_BEST_FIT = 93.08;
const TARGET = 95.4;
const REFUSAL_TARGET = 80;

const describe = ({ allocated, allocatedByRun: each }: PackingResult): string =>
  `${allocated.toFixed(2)}% (${Math.min(...each).toFixed(2)} to ${Math.max(...each).toFixed(2)})`;

const describeRefusal = (result: PackingResult): string => earliestRefusal(result)?.toFixed(0).concat('%') ?? 'never';

async function measure(inputs: Inputs, variant: (typeof VARIANTS)[number], scoreOtherPods: boolean): Promise<Figure[]> {
  const { requests } = await readTraces(traceFiles(inputs, [NODES, podsOf(variant)]));
  const options = { policy: DEFAULT_POLICY, seed: 1, runs: RUNS, scoreOtherPods };
  const [ours, bestFit] = (requests && replayPacking(requests, options, () => undefined))?.results ?? [];
  if (!ours || !bestFit) throw new Error(`${NODES} and ${podsOf(variant)} are not an openb trace`);
  const name = `openb ${variant}${scoreOtherPods ? ', other pods scored' : ''}`;
  const least = variant === 'default' ? TARGET : bestFit.allocated;
  const reproduced = {
    work: `openb: best fit reproduced, ${RUNS} runs`,
    baseline: `published ${PUBLISHED_BEST_FIT}%`,
    measured: describe(bestFit),
    target: 'within 0.5',
    met: Math.abs(bestFit.allocated - PUBLISHED_BEST_FIT) <= 0.5,
  };
  const allocated = {
    work: `${name}: GPU allocated, ${RUNS} runs`,
    baseline: `best fit ${describe(bestFit)}`,
    measured: describe(ours),
    target: `at least ${least.toFixed(2)}%`,
    met: ours.allocated >= least,
  };
  const refusal = {
    work: `${name}: demand at the first refusal of a whole-node pod, worst of ${RUNS} runs`,
    baseline: `best fit ${describeRefusal(bestFit)}`,
    measured: describeRefusal(ours),
    target: `at least ${REFUSAL_TARGET}%`,
    met: (earliestRefusal(ours) ?? Infinity) >= REFUSAL_TARGET,
  };
  const rows = [...(variant === 'default' && !scoreOtherPods ? [reproduced] : []), allocated, refusal];
  return rows.map((row) => ({ ...row, simulated: true }));
}

export default {
  obstacle: (inputs) => missingTrace(inputs, [NODES, ...VARIANTS.map(podsOf)]),
  async run(inputs) {
    const rows = [];
    for (const variant of VARIANTS) {
      for (const scoreOtherPods of [false, true]) rows.push(...(await measure(inputs, variant, scoreOtherPods)));
    }
    return rows;
  },
} satisfies Benchmark;
