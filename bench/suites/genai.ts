import { seededRandom, shuffled } from '#gpubaton/tools/simulate/random.js';
import type { UsageTrace } from '#gpubaton/tools/simulate/traces/usage.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { compare, describeWait, FILES, GPUS, readGenAi, type Comparison } from '../replay/genai.js';
import { missingTrace } from '../replay/traces.js';
import { mean } from '../statistics.js';

const ORDERS = 10;

/** The trace does not say in which order the pods came that are there from its start, and the replay goes by name. */
const reordered = (trace: UsageTrace, seed: number): UsageTrace => ({
  ...trace,
  pods: shuffled(trace.pods, seededRandom('order', seed)),
});

const rangeOf = (values: readonly number[], digits: number): string =>
  `${Math.min(...values).toFixed(digits)} to ${Math.max(...values).toFixed(digits)}`;

function waitFigure(work: string, runs: readonly Comparison[]): Figure {
  const ours = runs.map((run) => run.ours.meanWait);
  const byMemory = runs.map((run) => run.byMemory.meanWait);
  const spread = (waits: readonly number[]): string => (waits.length > 1 ? ` (${rangeOf(waits, 2)} s)` : '');
  return {
    work,
    baseline: `by memory alone ${mean(byMemory).toFixed(2)} s${spread(byMemory)}`,
    measured: describeWait(mean(ours), mean(byMemory)) + spread(ours),
    target: 'at most 0.7 times',
    met: mean(ours) <= 0.7 * mean(byMemory) && runs.every((run) => run.ours.refusedPods === 0),
    simulated: true,
  };
}

export default {
  obstacle: (inputs) => missingTrace(inputs, FILES),
  async run(inputs) {
    const trace = await readGenAi(inputs);
    const byName = compare(trace);
    const { ours, unsharedMeanBurst, gpusToPartition } = byName;
    const others = Array.from({ length: ORDERS }, (_, index) => compare(reordered(trace, index + 1)));
    const partitions = others.map((run) => run.gpusToPartition);
    return [
      {
        work: `GenAI: mean burst time on ${GPUS} GPUs`,
        baseline:
          `unshared ${unsharedMeanBurst.toFixed(2)} s; ` +
          `partitioning needs ${gpusToPartition} GPUs (${rangeOf(partitions, 0)} in other orders)`,
        measured: `${ours.meanBurst.toFixed(2)} s, ${ours.slowdown.toFixed(2)} times; ${ours.refusedPods} pods refused`,
        target: 'at most 1.5 times',
        met: ours.slowdown <= 1.5 && ours.refusedPods === 0,
        simulated: true,
      },
      waitFigure(`GenAI: mean wait on ${GPUS} GPUs`, [byName]),
      waitFigure(`GenAI: the same in ${ORDERS} random orders of arrival`, others),
    ];
  },
} satisfies Benchmark;
