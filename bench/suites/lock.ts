import { GiB } from '#gpubaton/model/size.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { pauseFigures, serviceFigures } from '../lock/figures.js';
import { gpubaton } from '../lock/policies.js';
import { runJobs, type Job } from '../lock/run-jobs.js';
import { jobOf, nameOf, percentOver, ROWS, underNvshare, WORKLOADS, type Workload } from '../lock/workloads.js';

function againstBestRow(workload: Workload, prefetch: boolean): Figure {
  const best = ROWS.reduce((a, b) => (underNvshare(workload, b) < underNvshare(workload, a) ? b : a));
  const baseline = underNvshare(workload, best);
  const seconds = runJobs(gpubaton({ prefetch }), [jobOf(workload), jobOf(workload)]);
  return {
    work: `${workload.name}, ${prefetch ? 'with' : 'no'} prefetch`,
    baseline: `${baseline.toFixed(0)} s, ${nameOf(best)}`,
    measured: `${seconds.toFixed(0)} s, ${percentOver(seconds, baseline)}`,
    ...(prefetch ? { target: '' } : { target: 'within 5%', met: seconds <= 1.05 * baseline }),
    simulated: true,
  };
}

/** Two jobs that each allocate 14 GiB, use 2, and spend half of each step on the host. */
function learningFigure(): Figure {
  const job: Job = {
    memory: 14 * GiB,
    workingSet: 2 * GiB,
    *program() {
      for (let step = 0; step < 6000; step++) {
        yield { kernelMs: 50 };
        yield { hostMs: 50 };
      }
    },
  };
  const [baseline = NaN, seconds = NaN] = [false, true].map((learnWorkingSets) =>
    runJobs(gpubaton({ learnWorkingSets }), [job, job]),
  );
  return {
    work: 'two jobs that use 2 GiB of their 14',
    baseline: `${baseline.toFixed(0)} s, learning off`,
    measured: `${seconds.toFixed(0)} s, ${percentOver(seconds, baseline)}`,
    target: '',
    simulated: true,
  };
}

export default {
  run: () =>
    Promise.resolve([
      ...WORKLOADS.map((workload) => againstBestRow(workload, false)),
      ...WORKLOADS.filter(({ memory }) => memory > 8 * GiB).map((workload) => againstBestRow(workload, true)),
      learningFigure(),
      ...(['calibrated', 'slow'] as const).flatMap((rates) => [...pauseFigures(rates), ...serviceFigures(rates)]),
    ]),
} satisfies Benchmark;
