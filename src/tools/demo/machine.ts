import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { UserError } from '../../model/user-error.js';
import { controlClient, type ControlClient } from '../daemon-client/local.js';
import { DEFAULT_SETTINGS } from '../../lock/settings.js';
import { PACKAGE_ROOT } from '../../system/native/paths.js';
import { createSimulatedGpus, type SimulatedGpus, type SimulatedGpuSpec } from '../workload/simulated-gpu.js';

/** Simulated seconds in one real second. */
export const SPEED = 20;

/** Simulated GPUs under a real daemon. */
export interface Machine {
  gpus: SimulatedGpus;
  socketDir: string;
  control: ControlClient;
  stop(): Promise<void>;
}

export async function startMachine(
  directory: string,
  specs: readonly SimulatedGpuSpec[],
  signal: AbortSignal,
): Promise<Machine> {
  const gpus = await createSimulatedGpus({ directory, gpus: specs, speed: SPEED });
  const socketDir = join(directory, 'sockets');
  const flags = ['--socket-dir', socketDir, '--quantum', `${DEFAULT_SETTINGS.quantumMs / SPEED}ms`];
  // A process of its own, because the library path that leads to the simulated driver is fixed at start.
  const daemon = spawn(process.execPath, [join(PACKAGE_ROOT, 'dist/cli/main.js'), 'daemon', ...flags], {
    env: gpus.env,
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(daemon, 'close');
  const end = (): void => void daemon.kill();
  signal.addEventListener('abort', end);

  const said: string[] = [];
  for await (const line of createInterface(daemon.stderr)) {
    said.push(line);
    if (!line.includes('"msg":"listening"')) continue;
    daemon.stderr.resume();
    const stop = async (): Promise<void> => {
      signal.removeEventListener('abort', end);
      end();
      await ended;
    };
    return { gpus, socketDir, control: controlClient(socketDir), stop };
  }
  throw new UserError(`the demo's daemon did not start: ${said.join('\n')}`);
}
