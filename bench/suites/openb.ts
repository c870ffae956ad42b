import { DEFAULT_POLICY } from '#gpubaton/model/policy.js';
import { replayPacking, type PackingResult } from '#gpubaton/tools/simulate/packing/replay.js';
import { readTraces } from '#gpubaton/tools/simulate/traces/read.js';
import type { Benchmark } from '../benchmark.js';
import { missingTrace, traceFiles } from '../replay/traces.js';

const FILES = ['openb_node_list_gpu_node.csv', 'openb_pod_list_default.csv'];
/** The paper has ten, which `gpubaton simulate --runs 10` repeats in a few minutes. */
const RUNS = 3;
const PUBLISHED_BEST_FIT = 93.08;
const TARGET = 95.4;

const describe = ({ allocated, allocatedByRun: each }: PackingResult): string =>
  `${allocated.toFixed(2)}% (${Math.min(...each).toFixed(2)} to ${Math.max(...each).toFixed(2)})`;

export default {
  obstacle: (inputs) => missingTrace(inputs, FILES),
  async run(inputs) {
    const { requests } = await readTraces(traceFiles(inputs, FILES));
    const report =
      requests && replayPacking(requests, { policy: DEFAULT_POLICY, seed: 1, runs: RUNS }, () => undefined);
    const [ours, bestFit] = report?.results ?? [];
    if (!ours || !bestFit) throw new Error(`${FILES.join(' and ')} are not an openb trace`);
    return [
      {
        work: `openb: best fit reproduced, ${RUNS} runs`,
        baseline: `published ${PUBLISHED_BEST_FIT}%`,
        measured: describe(bestFit),
        target: 'within 0.5',
        met: Math.abs(bestFit.allocated - PUBLISHED_BEST_FIT) <= 0.5,
        simulated: true,
      },
      {
        work: `openb: GPU allocated, ${RUNS} runs`,
        baseline: `best fit ${bestFit.allocated.toFixed(2)}%; FGD, published, 95.39%`,
        measured: describe(ours),
        target: `at least ${TARGET}%`,
        met: ours.allocated >= TARGET,
        simulated: true,
      },
    ];
  },
} satisfies Benchmark;
