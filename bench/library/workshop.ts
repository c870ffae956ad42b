import { execFile, spawn, spawnSync, type ChildProcessWithoutNullStreams } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createSimulatedGpus } from '#gpubaton/tools/workload/simulated-gpu.js';
import { PACKAGE_ROOT } from '#gpubaton/system/native/paths.js';

/** That of null_driver.c. */
export const GPU = '11111111-1111-1111-1111-111111111111';
/** As in the chart's DaemonSet. */
const CHART_ENV = { NODE_OPTIONS: '--max-semi-space-size=2' };
const LONGEST_RUN_MS = 60_000;

/** Nothing of the caller's cluster, GPUs or preloads. */
const cleanEnv = (env: NodeJS.ProcessEnv): NodeJS.ProcessEnv => ({ PATH: process.env.PATH, ...env });

export function compilerObstacle(): string | undefined {
  return spawnSync('cc', ['--version']).status === 0 ? undefined : 'there is no C compiler; install one as cc';
}

/** The numbers that a program prints, one a line. A warning from it would mean that something else was measured. */
export async function measure(command: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<number[]> {
  const [program = '', ...args] = command;
  const options = { env: cleanEnv(env), timeout: LONGEST_RUN_MS, killSignal: 'SIGKILL' as const };
  const { stdout, stderr } = await promisify(execFile)(program, args, options);
  if (stderr.includes('gpubaton: ')) throw new Error(stderr);
  return stdout.trim().split('\n').map(Number);
}

/** A scratch directory, and the processes that live as long as it does. */
export class Workshop {
  readonly directory = mkdtempSync(join(tmpdir(), 'gpubaton-bench-'));
  readonly socketDir = join(this.directory, 'run');
  /** Gives a process the daemon's GPUs, once it is started. */
  gpuEnv: NodeJS.ProcessEnv = {};
  private readonly children: ChildProcessWithoutNullStreams[] = [];

  static async use<T>(work: (workshop: Workshop) => Promise<T>): Promise<T> {
    const workshop = new Workshop();
    try {
      return await work(workshop);
    } finally {
      const running = workshop.children.filter((child) => child.kill('SIGKILL'));
      await Promise.all(running.map((child) => once(child, 'exit')));
      rmSync(workshop.directory, { recursive: true, force: true });
    }
  }

  async compile(output: string, source: string, ...flags: string[]): Promise<string> {
    const path = join(this.directory, output);
    const common = ['-O2', '-fPIC', '-D_GNU_SOURCE', `-I${join(PACKAGE_ROOT, 'native/include')}`];
    await promisify(execFile)('cc', [...common, '-o', path, join(PACKAGE_ROOT, 'bench/library', source), ...flags]);
    return path;
  }

  /** Resolves to the process's id once it has printed all of `awaited`. */
  start(command: readonly string[], awaited: readonly string[], env: NodeJS.ProcessEnv = {}): Promise<number> {
    const [program = '', ...args] = command;
    const child = spawn(program, args, { env: cleanEnv(env) });
    this.children.push(child);
    let output = '';
    return new Promise((resolve, reject) => {
      const fail = (): void => reject(new Error(`${command.join(' ')} did not start: ${output}`));
      setTimeout(fail, LONGEST_RUN_MS).unref();
      child.on('error', reject).on('close', fail);
      for (const stream of [child.stdout, child.stderr]) {
        stream.setEncoding('utf8').on('data', (text: string) => {
          output += text;
          if (child.pid && awaited.every((words) => output.includes(words))) resolve(child.pid);
        });
      }
    });
  }

  /** On simulated GPUs of 16 GiB, of which the first is `GPU`. */
  async startDaemon({ gpuCount = 1, flags = [] as string[], awaited = [] as string[] } = {}): Promise<number> {
    const gpus = Array.from({ length: gpuCount }, (_, index) => ({
      model: 'Tesla T4',
      memory: 16 * 2 ** 30,
      uuid: index === 0 ? `GPU-${GPU}` : undefined,
    }));
    const { env } = await createSimulatedGpus({ directory: this.directory, gpus });
    this.gpuEnv = env;
    const daemon = [process.execPath, join(PACKAGE_ROOT, 'dist/cli/main.js'), 'daemon', '--socket-dir', this.socketDir];
    return this.start([...daemon, ...flags], ['"listening"', ...awaited], { ...env, ...CHART_ENV });
  }
}
