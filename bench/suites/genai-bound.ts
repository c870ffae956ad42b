import { servicesOf, type TracedPod } from '#gpubaton/tools/simulate/sharing/services.js';
import { runOnGpu } from '#gpubaton/tools/simulate/sharing/virtual-gpu.js';
import { sum } from '#gpubaton/tools/simulate/statistics.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { compare, describeWait, FILES, GPUS, OPTIONS, readGenAi } from '../replay/genai.js';
import { pairingBound } from '../replay/pairing.js';
import { missingTrace } from '../replay/traces.js';

const FIRST_SECONDS = 300;

const secondsOf = (services: readonly TracedPod[]): number =>
  sum([...runOnGpu(services, OPTIONS.gpuMemory, OPTIONS.lock).times.values()]);

/** The seconds that each two pods add to their bursts on one GPU. Places past the last pod are empty. */
function waitsOfPairs(services: readonly TracedPod[], places: number): number[][] {
  const pods = services.map((service) => ({ service, alone: secondsOf([service]) }));
  const withEarlier = pods.map((a, index) =>
    pods.slice(0, index).map((b) => secondsOf([b.service, a.service]) - a.alone - b.alone),
  );
  const all = [...Array(places).keys()];
  return all.map((a) => all.map((b) => withEarlier[Math.max(a, b)]?.[Math.min(a, b)] ?? 0));
}

/** What any placement must lose: only the busy pods that are there at the start run, and the others wait for nothing. */
export default {
  obstacle: (inputs) => missingTrace(inputs, FILES),
  async run(inputs) {
    const trace = await readGenAi(inputs);
    const { bursts, byMemory } = compare(trace);
    const busiestFirst = servicesOf(trace, OPTIONS.seed)
      .filter(({ start, activity }) => start < FIRST_SECONDS && activity > 0.01)
      .sort((a, b) => b.activity - a.activity);
    if (busiestFirst.length > 2 * GPUS) throw new Error(`${busiestFirst.length} pods make more than ${GPUS} pairs`);
    const waits = waitsOfPairs(busiestFirst, 2 * GPUS);
    const figure = (how: string, seconds: number): Figure => ({
      work: `GenAI: mean wait from ${busiestFirst.length} busy pods alone, ${how}`,
      baseline: `all pods by memory alone ${byMemory.meanWait.toFixed(2)} s`,
      measured: describeWait(seconds / bursts, byMemory.meanWait),
      target: '',
      simulated: true,
    });
    return [
      figure('busiest paired with quietest', sum(waits.slice(0, GPUS).map((row, index) => row.at(-1 - index) ?? 0))),
      figure('lower bound for any pairing', pairingBound(waits)),
    ];
  },
} satisfies Benchmark;
