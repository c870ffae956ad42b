// Random programs that use cuMemCreate memory must get the model's answers, whatever happens to that memory meanwhile.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { LIBRARY_PATH, PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { pick } from '../../src/tools/simulate/random.js';
import { startWorkload } from '../../src/tools/workload/workload.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { buildProgram, GiB, machine, MiB } from '../simgpu/support.js';
import { randomFor, SEED } from '../support/seed.js';
import { ErraticDaemon } from './mapped-properties/erratic-daemon.js';
import { BLOCK } from './mapped-properties/model.js';
import { Program } from './mapped-properties/program.js';
import { makeScript } from './mapped-properties/script.js';
import { PLAIN_SIMGPU } from './support/build.js';
import { stopDaemons, until } from './support/fake-daemon.js';

const RUNS = Array.from({ length: Number(process.env.RUNS ?? 4) }, (_, run) => run);
const MOVES = 250;
const CONTEXT = 300 * MiB;
const GPU = { model: 'Tesla T4', memory: 4 * GiB, reserved: 0 };

// A fault breaks other threads' work too, and a large allocation cannot be exported while any thread captures.
const THREADS = [[[]], [[]], Array(2).fill(['fault', 'export']), Array(2).fill(['fault', 'capture'])];

let path;
beforeAll(() => void (path = buildProgram([join(PACKAGE_ROOT, 'test/preload/mapped-properties/calls.c')])));
afterEach(stopDaemons);

const underLibrary = (gpus, socketDir) => ({
  ...gpus.env,
  LD_PRELOAD: LIBRARY_PATH,
  GPUBATON_SOCKET_DIR: socketDir,
  GPUBATON_DAEMON_WAIT_MS: '60000',
});
const takenOn = async (gpus) => (await gpus.stats()).gpus.map((gpu) => gpu.unswappableBytes);
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Runs faults one after the other, beside the program's calls. `done` rejects if one of them did. */
class Faults {
  done = Promise.resolve();

  add(fault) {
    this.done = this.done.then(fault);
    this.done.catch(() => {});
  }
}

/** The program may say why it waits for room or lacks it, and nothing else. */
async function expectCleanEnd(program) {
  const { code, stderr } = await program.end();
  expect(stderr.replace(/^gpubaton: (waiting for room|out of memory).*\n/gm, '')).toBe('');
  expect(code).toBe(0);
}

describe.each(RUNS)(`run %i of SEED=${SEED}`, (run) => {
  const scripts = THREADS[run % THREADS.length].map((without, thread) =>
    makeScript(randomFor('script', run, thread), { moves: MOVES, ballast: 100, without }),
  );

  test('the bare driver does what the model says', async () => {
    const gpus = await machine([GPU, GPU]);
    const program = new Program(path, scripts, gpus.env);
    await program.run('body');
    await program.run('ending');
    expect(await takenOn(gpus)).toEqual([0, 0]);
    expect(await program.end()).toEqual({ code: 0, stderr: '' });
  });

  test('so does the library, through evictions, restarts of the daemon and a neighbour that takes the room', async () => {
    const gpus = await machine([GPU, GPU]);
    const daemon = await new ErraticDaemon(randomFor('daemon', run)).start();
    const program = new Program(path, scripts, underLibrary(gpus, daemon.dir));
    const random = randomFor('faults', run);
    let crowding = 0;

    // The neighbour has no library, so its memory stays until the function that this gives has killed it.
    async function crowd() {
      crowding++;
      const memory = Math.max(GPU.memory - (await takenOn(gpus))[0] - CONTEXT, BLOCK);
      const neighbour = startWorkload({ memory, mapped: true }, gpus.env);
      await neighbour.ready;
      return async () => {
        neighbour.child.kill('SIGSTOP');
        await sleep(random() * 100);
        neighbour.child.kill('SIGKILL');
        await neighbour.result.catch(() => {});
        crowding++;
      };
    }

    const calls = sum(scripts.map(({ body }) => body.length));
    const [crowdAt, ...restartAt] = [1, 2, 3].map(() => 10 + Math.floor(random() * (calls - 10)));
    const faults = new Faults();
    let made = 0;
    async function beforeCall() {
      const call = made++;
      if (random() < 0.25) daemon.evictSome();
      if (random() < 0.15) await sleep(random() * 6);
      if (restartAt.includes(call)) faults.add(() => daemon.restart());
      if (call !== crowdAt) return;
      daemon.evictSome();
      faults.add(await crowd());
    }
    await program.run('body', { beforeCall, crowding: () => crowding });
    await faults.done;

    await daemon.evictAll();
    const reports = [...daemon.reported.values()];
    expect(reports.map(({ evicted }) => evicted)).toEqual(reports.map(({ mapped }) => mapped));
    expect(sum(reports.map(({ evicted }) => evicted))).toBeGreaterThanOrEqual(100 * BLOCK);

    await program.run('ending', { beforeCall: () => random() < 0.25 && daemon.evictSome() });
    await until(() => [...daemon.reported.values()].every((report) => sum(Object.values(report)) === 0));
    expect(await takenOn(gpus)).toEqual([0, 0]);
    // Without room for a context, the memory could not be copied off a full GPU.
    expect(daemon.lines.filter((line) => / contexts=0 mapped=[1-9]/.test(line))).toEqual([]);
    await expectCleanEnd(program);
  });
});

test.each(RUNS.filter((run) => run % 4 === 0))(
  `run %i of SEED=${SEED}: tenants that do not fit together outlast stops and kills of each other and of the real daemon`,
  async (run) => {
    const gpus = await machine([GPU, GPU]);
    const startDaemon = (socketDir) =>
      startDaemonProcess({ ...gpus.env, LD_LIBRARY_PATH: PLAIN_SIMGPU }, ['--quantum', '100ms'], socketDir);
    let daemon = await startDaemon();
    expect(daemon.stderr).toContain('"listening"');
    const ballast = (1.5 * GiB) / BLOCK;
    // Memory that is exported, or whose context is broken or gone, may be unable to leave, so the others could starve.
    const without = ['export', 'close', 'fault'];
    const [victim, ...survivors] = [0, 1, 2, 3].map((tenant) => {
      const script = makeScript(randomFor('tenant', run, tenant), { moves: 80, ballast, without });
      return new Program(path, [script], underLibrary(gpus, daemon.socketDir));
    });
    const random = randomFor('real faults', run);
    let crowding = 0;

    async function stopOne() {
      const { child } = pick([victim, ...survivors], random).process;
      child.kill('SIGSTOP');
      await sleep(random() * 100);
      child.kill('SIGCONT');
    }

    async function restartDaemon() {
      // Nobody makes room while the daemon is away, nor knows of it all just after.
      crowding = 1;
      await daemon.stop('SIGKILL');
      daemon = await startDaemon(daemon.socketDir);
    }

    const plan = [stopOne, stopOne, stopOne, stopOne, () => victim.process.stop('SIGKILL'), restartDaemon].map(
      (fault) => ({ fault, at: Math.floor(random() * 200) }),
    );
    const faults = new Faults();
    let made = 0;
    async function beforeCall() {
      for (const { fault, at } of plan) if (at === made) faults.add(fault);
      made++;
      await sleep(random() * 10);
    }
    const options = { beforeCall, crowding: () => crowding };
    await Promise.all([
      victim.run('body', options).catch((error) => {
        if (!victim.process.child.killed || !error.message.includes('-> nothing')) throw error;
      }),
      ...survivors.map((program) => program.run('body', options)),
    ]);
    await faults.done;
    await Promise.all(survivors.map((program) => program.run('ending', options)));
    expect(await takenOn(gpus)).toEqual([0, 0]);
    expect((await gpus.gpu()).copiedToHostBytes).toBeGreaterThan(GiB);
    for (const program of survivors) await expectCleanEnd(program);
    await daemon.stop();
  },
);
