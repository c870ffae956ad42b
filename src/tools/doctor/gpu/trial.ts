import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Gpu } from '../../../model/inventory.js';
import { LIBRARY_ENV } from '../../../model/library-env.js';
import type { TurnRecord } from '../../../node-daemon/control/api.js';
import { startDaemon } from '../../../node-daemon/daemon.js';
import { socketPaths } from '../../../node-daemon/sockets/paths.js';
import { changeSettings, DEFAULT_SETTINGS } from '../../../lock/settings.js';
import { createLogger } from '../../../system/log.js';
import { LIBRARY_PATH } from '../../../system/native/paths.js';
import { runEvictionTrial, type EvictionTrial } from './eviction-trial.js';
import { bytesEach, bytesToTime, TRIAL } from './plan.js';
import { startProcess, type WorkloadExit } from './process.js';

export interface Trial {
  gpu: Gpu;
  /** The oversubscribed processes, and their turns. */
  together: WorkloadExit[];
  turns: TurnRecord[];
  /** The process that times paging afterwards. It is absent if the others failed. */
  alone: WorkloadExit | undefined;
  /** Comes last, and is absent in the same case. */
  eviction: EvictionTrial | undefined;
}

const SETTINGS = changeSettings(DEFAULT_SETTINGS, {
  quantumMs: TRIAL.quantumMs,
  // A step of a large GPU pages for many seconds, and cannot be cut short.
  graceMs: 5 * 60_000,
  queue: 'fifo',
  learnWorkingSets: false,
});

/** A limit or a claim of the caller's would change what is tested. */
function environment(gpu: Gpu, socketDir: string): NodeJS.ProcessEnv {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(GPUBATON|NVSHARE)_/.test(name));
  const own = { LD_PRELOAD: LIBRARY_PATH, CUDA_VISIBLE_DEVICES: gpu.uuid, [LIBRARY_ENV.socketDir]: socketDir };
  return { ...Object.fromEntries(inherited), ...own };
}

/** No process begins until all have allocated, so that they overlap however slowly they start. */
async function runAll(commands: string[][], env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<WorkloadExit[]> {
  const started = commands.map((args) => startProcess(args, env, signal));
  await Promise.all(started.map(({ ready }) => ready));
  for (const each of started) each.begin();
  return Promise.all(started.map(({ ended }) => ended));
}

/** The trial runs under a daemon of its own, in a private directory. `signal` ends the processes. */
export async function runTrial(gpu: Gpu, signal: AbortSignal): Promise<Trial> {
  const directory = await mkdtemp(join(tmpdir(), 'gpubaton-doctor-'));
  try {
    const socketDir = join(directory, 'run');
    const env = environment(gpu, socketDir);
    const daemon = await startDaemon({ socketDir, settings: SETTINGS, log: createLogger('doctor', 'silent') });
    try {
      const { steps, kernelMs, pauseMs } = TRIAL;
      const job = ['--memory', bytesEach(gpu), '--steps', steps, '--kernel-ms', kernelMs, '--pause-ms', pauseMs];
      const together = await runAll(
        Array.from({ length: TRIAL.processes }, () => job.map(String)),
        env,
        signal,
      );
      const turns = daemon.status().history;
      const timing = ['--memory', String(bytesToTime(gpu)), '--steps', '2', '--kernel-ms', '0', '--time-paging'];
      const [alone] = together.every(({ outcome }) => outcome === 'ok') ? await runAll([timing], env, signal) : [];
      const eviction = alone && (await runEvictionTrial(gpu, socketPaths(socketDir).lock, env, signal));
      return { gpu, together, turns, alone, eviction };
    } finally {
      await daemon.stop();
    }
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
