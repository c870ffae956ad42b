import { execFile } from 'node:child_process';
import type { Logger } from '../../../system/log.js';
import type { Inventory } from '../../nvml/inventory.js';
import { TIME_SLICES, type TimeSlice } from '../options.js';
import { repeat } from '../../../system/retry.js';

const RETRY_MS = 30_000;
const TIMEOUT_MS = 30_000;

/** NVML has no public call for this. */
function setLength(uuid: string, length: TimeSlice, signal: AbortSignal): Promise<void> {
  const args = ['compute-policy', '-i', uuid, '--set-timeslice', String(TIME_SLICES.indexOf(length))];
  return new Promise((resolve, reject) => {
    execFile('nvidia-smi', args, { signal, timeout: TIMEOUT_MS, killSignal: 'SIGKILL' }, (error, stdout, stderr) => {
      if (!error) resolve();
      else if (error.code === 'ENOENT') reject(new Error("nvidia-smi is not in PATH; add the driver's utilities"));
      else reject(new Error(`${stdout}${stderr}`.trim() || error.message));
    });
  });
}

/** Sets the driver's time slice on each whole GPU, and again on one that has recovered, since a reset may lose it. */
export function keepSliceLength(length: TimeSlice, inventory: Inventory, log: Logger): () => Promise<void> {
  const loops = new Map<string, () => Promise<void>>();
  function keep(uuid: string): () => Promise<void> {
    let isSet = false;
    async function attempt(signal: AbortSignal): Promise<void> {
      if (isSet) return;
      await setLength(uuid, length, signal);
      isSet = true;
      log.info({ gpu: uuid, length }, 'set the time slice');
    }
    return repeat(RETRY_MS, attempt, (cause) => log.warn({ gpu: uuid, cause }, 'cannot set the time slice; retrying'));
  }

  const unsubscribe = inventory.subscribe(({ gpus }) => {
    for (const { uuid, healthy } of gpus.filter(({ mig }) => !mig)) {
      const stop = loops.get(uuid);
      if (healthy && !stop) loops.set(uuid, keep(uuid));
      if (!healthy && loops.delete(uuid)) void stop?.();
    }
  });
  return async () => {
    unsubscribe();
    await Promise.all([...loops.values()].map((stop) => stop()));
  };
}
