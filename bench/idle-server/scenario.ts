import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { LIBRARY_ENV } from '#gpubaton/model/library-env.js';
import { GiB, MiB } from '#gpubaton/model/size.js';
import { LIBRARY_PATH, PACKAGE_ROOT } from '#gpubaton/system/native/paths.js';
import { controlClient } from '#gpubaton/tools/daemon-client/local.js';
import { createSimulatedGpus } from '#gpubaton/tools/workload/simulated-gpu.js';
import { runWorkload } from '#gpubaton/tools/workload/workload.js';
import { Workshop } from '../library/workshop.js';

const STEPS = 200;
const KERNEL_MS = 300;
const SIMGPU_SOURCE = join(PACKAGE_ROOT, 'native/simgpu');
const HERE = join(PACKAGE_ROOT, 'bench/idle-server');

export interface Rig {
  /** The folder of a simulated driver. */
  driver: string;
  server: string;
}

/** Builds the server, and a simulated driver whose bus is `busScale` times as fast as usual. */
export async function buildRig(workshop: Workshop, busScale: number): Promise<Rig> {
  const driver = join(workshop.directory, 'simgpu');
  const libraries = [join(driver, 'libcuda.so.1'), join(driver, 'libnvidia-ml.so.1')];
  const flags = `CFLAGS=-O2 -DBUS_SCALE=${busScale} -include ${join(HERE, 'bus.h')}`;
  await promisify(execFile)('make', [
    '-s',
    '-j2',
    '-C',
    SIMGPU_SOURCE,
    `OUT=${workshop.directory}`,
    flags,
    ...libraries,
  ]);
  const server = await workshop.compile('server', '../idle-server/server.c', `-I${SIMGPU_SOURCE}`, ...libraries);
  return { driver, server };
}

export interface NodeOptions {
  /** How many times faster than real time the GPU's clock runs. Delays on the host count that many times over. */
  speed: number;
  daemonFlags: string[];
}

interface Node {
  speed: number;
  /** Puts a program on the node's GPU, under the library. */
  env: NodeJS.ProcessEnv;
  untilIdle(): Promise<void>;
  busySeconds(): Promise<number>;
}

/** A new GPU of 16 GiB under the daemon. */
export function onNode<T>(rig: Rig, { speed, daemonFlags }: NodeOptions, work: (node: Node) => Promise<T>): Promise<T> {
  return Workshop.use(async (workshop) => {
    const gpus = [{ model: 'Tesla T4', memory: 16 * GiB }];
    const machine = await createSimulatedGpus({ directory: workshop.directory, gpus, speed });
    const env = { ...machine.env, LD_LIBRARY_PATH: rig.driver };
    const daemon = [process.execPath, join(PACKAGE_ROOT, 'dist/cli/main.js'), 'daemon'];
    await workshop.start([...daemon, '--socket-dir', workshop.socketDir, ...daemonFlags], ['"listening"'], env);
    const control = controlClient(workshop.socketDir);
    const isBusy = async (): Promise<boolean> =>
      (await control.status()).gpus.some(({ tenants }) => tenants.some(({ state }) => state !== 'idle'));
    return work({
      speed,
      env: { ...env, LD_PRELOAD: LIBRARY_PATH, [LIBRARY_ENV.socketDir]: workshop.socketDir },
      busySeconds: async () => (await machine.stats()).gpus.reduce((sum, gpu) => sum + gpu.busySeconds, 0),
      async untilIdle() {
        while (await isBusy()) await sleep(50);
      },
    });
  });
}

/** In simulated seconds. */
export interface Run {
  /** From the trainer's first wait for the GPU to its result. */
  elapsed: number;
  /** The GPU's time on kernels, paging and anyone's copies meanwhile, which load on the host does not change. */
  busy: number;
}

/** Runs a trainer on managed memory. */
export async function train(node: Node, memory: number): Promise<Run> {
  // A new daemon is slow to give its first turn, which would flatter any comparison with the trainer alone.
  await runWorkload({ memory: 2 * MiB, steps: 1, kernelMs: 1 }, node.env);
  await node.untilIdle();
  const busyBefore = await node.busySeconds();
  const result = await runWorkload({ memory, steps: STEPS, kernelMs: KERNEL_MS, timeScale: node.speed }, node.env);
  if (result.outcome !== 'ok' || result.stderr) throw new Error(`the trainer: ${result.outcome} ${result.stderr}`);
  return { elapsed: result.seconds, busy: (await node.busySeconds()) - busyBefore };
}

/** Runs `work` beside a server. `request` gives the simulated seconds that the server took to answer. */
export async function withServer<T>(
  rig: Rig,
  node: Node,
  cache: number,
  work: (request: () => Promise<number>) => Promise<T>,
): Promise<T> {
  const server = spawn(rig.server, [String(cache)], { env: node.env, stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(server, 'close');
  const answers = createInterface(server.stdout)[Symbol.asyncIterator]();
  try {
    return await work(async () => {
      server.stdin.write('\n');
      const answer = await answers.next();
      if (answer.done) throw new Error('the server ended without an answer');
      return Number(answer.value) * node.speed;
    });
  } finally {
    server.kill('SIGKILL');
    await ended;
  }
}
