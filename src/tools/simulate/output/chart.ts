import { formatSize } from '../../../model/size.js';
import type { PackingReport } from '../packing/replay.js';
import type { ReplayReport } from '../report.js';
import type { SharingReport } from '../sharing/replay.js';
import { drawPlot, PLOT_HEIGHT, PLOT_WIDTH, type Plot } from './plot.js';

function plotSharing({ results, gpusToPartition, gpuMemoryBytes }: SharingReport): Plot {
  return {
    title: 'What fewer GPUs cost (simulated)',
    xLabel: `GPUs of ${formatSize(gpuMemoryBytes)}; partitioning by peak memory needs ${gpusToPartition}`,
    yLabel: 'Mean burst time, as a multiple of unshared',
    yIncludes: [1, 1.5],
    markers: true,
    series: [...new Set(results.map(({ placement }) => placement))].map((name) => ({
      name,
      points: results
        .filter(({ placement }) => placement === name)
        .map(({ gpus, slowdown, refusedPods, overloadedGpus }) => {
          const overload = overloadedGpus > 0 ? 'overloaded' : undefined;
          return { x: gpus, y: slowdown, caveat: refusedPods > 0 ? `${refusedPods} refused` : overload };
        }),
    })),
  };
}

/** Below this demand nearly every pod is placed, by any policy. */
const LEAST_PLOTTED_DEMAND = 80;

function plotPacking({ results }: PackingReport): Plot {
  return {
    title: 'GPU left unallocated as the cluster fills (simulated)',
    xLabel: 'GPU asked for, % of capacity',
    yLabel: 'Unallocated, % of capacity',
    yIncludes: [0],
    markers: false,
    series: results.map(({ placement, curve }) => ({
      name: placement,
      points: curve.slice(LEAST_PLOTTED_DEMAND).map(({ demand, allocated }) => ({ x: demand, y: 100 - allocated })),
    })),
  };
}

/** An SVG document, with one plot for each kind of trace. */
export function drawChart({ sharing, packing }: ReplayReport): string {
  const plots = [sharing && plotSharing(sharing), packing && plotPacking(packing)].filter((plot) => plot !== undefined);
  const size = `width="${PLOT_WIDTH}" height="${PLOT_HEIGHT * plots.length}"`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" ${size} role="img" font-family="sans-serif" font-size="12">`,
    `<title>${plots.map(({ title }) => title).join('; ')}</title>`,
    `<rect ${size} fill="#fff"/>`,
    ...plots.flatMap((plot, index) => [
      `<g transform="translate(0 ${index * PLOT_HEIGHT})">`,
      ...drawPlot(plot),
      '</g>',
    ]),
    '</svg>\n',
  ].join('\n');
}
