import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { LIBRARY_ENV } from '#gpubaton/model/library-env.js';
import { GiB } from '#gpubaton/model/size.js';
import { LIBRARY_PATH, PACKAGE_ROOT, SIMGPU_DIR } from '#gpubaton/system/native/paths.js';
import { controlClient } from '#gpubaton/tools/daemon-client/local.js';
import { createSimulatedGpus } from '#gpubaton/tools/workload/simulated-gpu.js';
import { Workshop } from '../library/workshop.js';

const SPEED = 10;
const DAEMON_FLAGS = ['--quantum', '1s'];
const WARM_UP_SECONDS = 10;
const MEASURED_SECONDS = 8;

interface Trainer {
  train(seconds: number): Promise<void>;
  stop(): Promise<void>;
}

interface Node {
  env: NodeJS.ProcessEnv;
  /** Waits until every turn has ended, so that the two counts cover the same turns. */
  totals(): Promise<{ bytes: number; switches: number }>;
}

function startTrainer(program: string, bytes: number, blocks: number, env: NodeJS.ProcessEnv): Trainer {
  const child = spawn(program, [String(bytes), String(blocks)], { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'close');
  const answers = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    async train(seconds: number): Promise<void> {
      child.stdin.write(`${seconds}\n`);
      if ((await answers.next()).done) throw new Error('a trainer ended early');
    },
    async stop(): Promise<void> {
      child.kill('SIGKILL');
      await ended;
    },
  };
}

async function startNode(workshop: Workshop): Promise<Node> {
  const gpus = [{ model: 'Tesla T4', memory: 16 * GiB, reserved: 0 }];
  const machine = await createSimulatedGpus({ directory: workshop.directory, gpus, speed: SPEED });
  const daemon = [process.execPath, join(PACKAGE_ROOT, 'dist/cli/main.js'), 'daemon', ...DAEMON_FLAGS];
  await workshop.start([...daemon, '--socket-dir', workshop.socketDir], ['"listening"'], machine.env);
  const control = controlClient(workshop.socketDir);
  return {
    env: { ...machine.env, LD_PRELOAD: LIBRARY_PATH, [LIBRARY_ENV.socketDir]: workshop.socketDir },
    async totals() {
      for (;;) {
        await sleep(50);
        const { gpus: shared, history } = await control.status();
        if (shared.some(({ tenants }) => tenants.some(({ state }) => state !== 'idle'))) continue;
        return {
          bytes: (await machine.stats()).gpus.reduce((sum, gpu) => sum + gpu.faultedBytes + gpu.prefetchedBytes, 0),
          switches: history.filter(({ pid }, index) => pid !== history[index - 1]?.pid).length,
        };
      }
    },
  };
}

/** The mean bytes that come in at a switch between real processes under the library and the daemon. */
export function movedInProcesses(sizes: readonly number[], blocks: number): Promise<number> {
  return Workshop.use(async (workshop) => {
    const flags = [`-I${join(PACKAGE_ROOT, 'native/simgpu')}`, join(SIMGPU_DIR, 'libcuda.so.1')];
    const program = await workshop.compile('trainer', '../switch/trainer.c', ...flags);
    const node = await startNode(workshop);
    const trainers = sizes.map((bytes) => startTrainer(program, bytes, blocks, node.env));
    const train = async (seconds: number): ReturnType<typeof node.totals> => {
      await Promise.all(trainers.map((trainer) => trainer.train(seconds)));
      return node.totals();
    };
    try {
      const before = await train(WARM_UP_SECONDS);
      const after = await train(MEASURED_SECONDS);
      return (after.bytes - before.bytes) / (after.switches - before.switches);
    } finally {
      await Promise.all(trainers.map((trainer) => trainer.stop()));
    }
  });
}
