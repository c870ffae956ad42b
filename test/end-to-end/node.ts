import { afterEach } from '@jest/globals';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { GiB } from '../../src/model/size.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { startWorkload } from '../../src/tools/workload/workload.js';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startDaemonProcess } from '../node-daemon/daemon-process.js';
import { scratchDir, waitFor } from '../support/processes.js';

const SPEED = 20;

/** Two of these do not fit on one GPU. */
export const LARGE = { memory: 12 * GiB, steps: 40, kernelMs: 300 };
export const BRIEF = { ...LARGE, steps: 2 };
/** One kernel that outlasts any test, so the job is never idle however loaded the machine is. */
export const ENDLESS = { ...LARGE, steps: 1, kernelMs: 3_600_000 };

const children = [];
afterEach(() => {
  for (const child of children.splice(0)) child.kill('SIGKILL');
});

/** Simulated GPUs, by default of 16 GiB, under the built daemon. The default quantum never runs out. */
export async function startNode({
  gpuCount = 1,
  quantum = '1h',
  flags = [],
  gpu = { model: 'Tesla T4', memory: 16 * GiB },
} = {}) {
  const specs = Array.from({ length: gpuCount }, () => gpu);
  const gpus = await createSimulatedGpus({ directory: scratchDir(), gpus: specs, speed: SPEED });
  const node = {
    gpus,
    daemon: undefined,

    async startDaemon() {
      node.daemon = await startDaemonProcess(gpus.env, ['--quantum', quantum, ...flags], node.daemon?.socketDir);
      children.push(node.daemon.child);
    },

    /** Under the library. It allocates, and waits for `begin`. */
    job(options, env = {}) {
      const library = {
        LD_PRELOAD: LIBRARY_PATH,
        [LIBRARY_ENV.socketDir]: node.daemon.socketDir,
        GPUBATON_DAEMON_WAIT_MS: '60000',
      };
      const job = startWorkload({ ...options, timeScale: SPEED }, { ...gpus.env, ...library, ...env });
      children.push(job.child);
      return job;
    },

    /** Without the library, so the daemon cannot see its memory. */
    outsider(options) {
      const job = startWorkload(options, gpus.env);
      children.push(job.child);
      return job;
    },

    async holderAndWaiter(holderOptions, waiterOptions) {
      const [holder, waiter] = [node.job(holderOptions), node.job(waiterOptions)];
      await Promise.all([holder.ready, waiter.ready]);
      holder.begin();
      await node.reaches(holder, 'holding');
      waiter.begin();
      await node.reaches(waiter, 'waiting');
      return [holder, waiter];
    },

    reaches: (job, state) =>
      waitFor(async () => {
        const [{ tenants }] = (await node.daemon.control.status()).gpus;
        return tenants.some((tenant) => tenant.pid === job.child.pid && tenant.state === state);
      }),

    /** How much of a job's mapped memory is in host RAM, by its last report. */
    async evictedBytes(job) {
      const [{ tenants }] = (await node.daemon.control.status()).gpus;
      return tenants.find(({ pid }) => pid === job.child.pid).evictedBytes;
    },

    /** The finished turns of these jobs, once the daemon has seen all of them end. */
    async turnsOf(...jobs) {
      const includes = ({ pid }) => jobs.some(({ child }) => child.pid === pid);
      return waitFor(async () => {
        const status = await node.daemon.control.status();
        return !status.gpus.some(({ tenants }) => tenants.some(includes)) && status.history.filter(includes);
      });
    },

    /** How often each GPU switched between unfinished work. The simulated GPU counts it, not the daemon. */
    overlaps: async () => (await gpus.stats()).gpus.map(({ preemptions }) => preemptions),
  };
  await node.startDaemon();
  return node;
}

/** A result with correct data, and no warning from the library. */
export const CORRECT = { outcome: 'ok', stderr: '' };
