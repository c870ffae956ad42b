import { connect } from 'node:net';
import { usableBytes, type Gpu } from '../../../model/inventory.js';
import { gpuKey } from '../../../node-daemon/clients/lock-service.js';
import { pause } from '../../../system/pause.js';
import { startProcess, type WorkloadExit } from './process.js';
import { readUse } from './use.js';

export interface EvictionTrial {
  ending: WorkloadExit;
  /** From asking for the whole GPU until getting it. Absent if it was never granted. */
  evictSeconds?: number;
  /** By how much NVML's used memory fell meanwhile. */
  freedBytes: number;
}

/** The driver may clear released memory before it counts it as free. */
const [SETTLE_CHECKS, SETTLE_MS] = [20, 100];

/** Runs `work` during the turn of a tenant that claims the whole GPU, and allocates nothing. */
async function whileHoldingGpu<T>(
  gpu: Gpu,
  socketPath: string,
  signal: AbortSignal,
  work: (waitedSeconds: number) => Promise<T>,
): Promise<T | undefined> {
  const socket = connect({ path: socketPath, signal }).setEncoding('ascii');
  try {
    const asked = performance.now();
    const granted = await new Promise<boolean>((settle) => {
      let heard = '';
      socket.on('error', () => settle(false)).on('close', () => settle(false));
      socket.on('data', (text: string) => {
        if (/^grant /m.test((heard += text))) settle(true);
      });
      const report = `report gpu=${gpuKey(gpu.uuid)} managed=${usableBytes(gpu)} fixed=0 contexts=1`;
      socket.write(`hello version=1\n${report}\nacquire\n`);
    });
    return granted ? await work((performance.now() - asked) / 1000) : undefined;
  } finally {
    socket.destroy();
  }
}

/** Returns once the figure has fallen and stands still, or has had its time. */
async function fallOfUse(gpu: Gpu, usedBefore: number, signal: AbortSignal): Promise<number> {
  let freed = 0;
  for (let check = 0; check < SETTLE_CHECKS; check++) {
    const earlier = freed;
    freed = Math.max(0, usedBefore - (await readUse(gpu)).usedBytes);
    if ((freed > 0 && freed === earlier) || !(await pause(SETTLE_MS, signal))) break;
  }
  return freed;
}

/** The daemon at `socketPath` evicts the process's mapped memory as it would for any neighbour that needs the room. */
export async function runEvictionTrial(
  gpu: Gpu,
  socketPath: string,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<EvictionTrial> {
  const { ready, begin, ended } = startProcess(['--eviction-test'], env, signal);
  const hasEnded = await Promise.race([ended.then(() => true), ready.then(() => false)]);
  let measured: Omit<EvictionTrial, 'ending'> | undefined;
  try {
    if (!hasEnded) {
      const { usedBytes } = await readUse(gpu);
      measured = await whileHoldingGpu(gpu, socketPath, signal, async (evictSeconds) => ({
        evictSeconds,
        freedBytes: await fallOfUse(gpu, usedBytes, signal),
      }));
    }
  } finally {
    begin();
    await ended;
  }
  return { freedBytes: 0, ...measured, ending: await ended };
}
