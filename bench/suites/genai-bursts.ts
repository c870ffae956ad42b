import { GiB } from '#gpubaton/model/size.js';
import { replaySharing, type SharingOptions } from '#gpubaton/tools/simulate/sharing/replay.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { FILES, GPUS, OPTIONS, readGenAi, REQUEST_LOG } from '../replay/genai.js';
import { missingTrace } from '../replay/traces.js';

const ALL_FILES = [...FILES, REQUEST_LOG];
const CASES: Record<string, Partial<SharingOptions>> = {
  'long bursts': { bursts: 'duty' },
  'long bursts, slow faults': { bursts: 'duty', rates: 'slow' },
  'logged requests': { bursts: 'requests' },
  'pieces of 1 s': { bursts: 'duty', pieceSeconds: 1 },
};

const times = (mean: number, p95: number, p99: number): string =>
  `${mean.toFixed(2)} s (p95 ${p95.toFixed(1)}, p99 ${p99.toFixed(1)})`;
const gibibytes = (bytes: number): string => `${Math.round(bytes / GiB)} GiB`;

/** How the slowdown depends on what the trace leaves open: the shape of the work, and the speed of paging. */
export default {
  obstacle: (inputs) => missingTrace(inputs, ALL_FILES),
  async run(inputs) {
    const trace = await readGenAi(inputs, ALL_FILES);
    return Object.entries(CASES).flatMap(([name, options], index): Figure[] => {
      const report = replaySharing(trace, { ...OPTIONS, ...options, baseline: false }, () => undefined);
      const [ours] = report.results;
      if (!ours) throw new Error('the replay left out the placement');
      const { slowdown, refusedPods, overloadedGpus, hostRam } = ours;
      const time = {
        work: `GenAI on ${GPUS} GPUs: ${name}`,
        baseline: `unshared ${times(report.unsharedMeanBurst, report.unsharedP95Burst, report.unsharedP99Burst)}`,
        measured:
          `${times(ours.meanBurst, ours.p95Burst, ours.p99Burst)}, ${slowdown.toFixed(2)} times; ` +
          `${refusedPods} pods refused, ${overloadedGpus} GPUs overloaded`,
        target: 'at most 1.5 times',
        met: slowdown <= 1.5 && refusedPods === 0,
        simulated: true,
      };
      const ramOf = (key: 'reservedBytes' | 'swappedBytes'): string =>
        `${gibibytes(hostRam[key])}, at most ${gibibytes(Math.max(...hostRam.byGpu.map((node) => node[key])))} a GPU`;
      const ram = {
        work: `GenAI on ${GPUS} GPUs: host RAM`,
        baseline: `reserved ${ramOf('reservedBytes')}`,
        measured: `swapped to ${ramOf('swappedBytes')}`,
        target: '',
        simulated: true,
      };
      return index === 0 ? [ram, time] : [time];
    });
  },
} satisfies Benchmark;
