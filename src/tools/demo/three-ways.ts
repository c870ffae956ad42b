import { shareEnv, LIBRARY_ENV } from '../../model/library-env.js';
import { formatSize, GiB } from '../../model/size.js';
import type { AntiThrashMode } from '../../lock/settings.js';
import { LIBRARY_PATH } from '../../system/native/paths.js';
import { formatTable } from '../terminal/table.js';
import { runTogether, startWorkload, type WorkloadResult } from '../workload/workload.js';
import { SPEED, startMachine, type Machine } from './machine.js';

export interface ModeResult {
  way: string;
  jobs: WorkloadResult[];
  pagedBytes: number;
}

const GPU = { model: 'Tesla T4', memory: 16 * GiB };
const JOB = { memory: 12 * GiB, steps: 40, kernelMs: 300, timeScale: SPEED };

const WAYS: { way: string; antiThrash?: AntiThrashMode }[] = [
  { way: 'without gpubaton' },
  { way: 'gpubaton, lock off', antiThrash: 'off' },
  { way: 'gpubaton, lock on', antiThrash: 'auto' },
];

async function pagedBytes({ gpus }: Machine): Promise<number> {
  return (await gpus.stats()).gpus.reduce((sum, gpu) => sum + gpu.faultedBytes, 0);
}

/** Two jobs that do not fit together, measured on one simulated GPU. */
export async function measureThreeWays(directory: string, signal: AbortSignal): Promise<ModeResult[]> {
  const machine = await startMachine(directory, [GPU], signal);
  const library = { LD_PRELOAD: LIBRARY_PATH, [LIBRARY_ENV.socketDir]: machine.socketDir, ...shareEnv(JOB) };
  const outcomes: ModeResult[] = [];
  try {
    for (const { way, antiThrash } of WAYS) {
      if (antiThrash) await machine.control.configure({ antiThrash });
      const env = { ...machine.gpus.env, ...(antiThrash ? library : { LD_PRELOAD: undefined }) };
      const pagedBefore = await pagedBytes(machine);
      const jobs = await runTogether([startWorkload(JOB, env, signal), startWorkload(JOB, env, signal)]);
      outcomes.push({ way, jobs, pagedBytes: (await pagedBytes(machine)) - pagedBefore });
    }
  } finally {
    await machine.stop();
  }
  return outcomes;
}

function describeJob({ outcome, seconds }: WorkloadResult): string {
  return outcome === 'ok' ? `done in ${seconds.toFixed(0)} s` : outcome.replaceAll('-', ' ');
}

export function describeThreeWays(outcomes: readonly ModeResult[]): string {
  const rows = outcomes.map(({ way, jobs, pagedBytes }) => {
    const rank = ({ outcome, seconds }: WorkloadResult): number => (outcome === 'ok' ? seconds : Number.MAX_VALUE);
    return [way, ...jobs.toSorted((a, b) => rank(a) - rank(b)).map(describeJob), formatSize(pagedBytes)];
  });
  return formatTable([['WAY', 'ONE JOB', 'THE OTHER', 'PAGED IN'], ...rows]);
}
