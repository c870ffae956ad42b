import type { Gpu } from '../../../model/inventory.js';
import { messageOf, UserError } from '../../../model/user-error.js';
import { openNvml } from '../../../node-daemon/nvml/library.js';
import { readHandle, unlessLost } from '../../../node-daemon/nvml/read.js';
import type { GpuUse } from './plan.js';

export async function readUse({ index, mig }: Gpu): Promise<GpuUse> {
  const nvml = await openNvml();
  const [totalFreeUsed, gpuAndMemory] = [new BigUint64Array(3), new Uint32Array(2)];
  try {
    const whole = await readHandle((out) => nvml('nvmlDeviceGetHandleByIndex_v2', index, out));
    const device = mig
      ? await readHandle((out) => nvml('nvmlDeviceGetMigDeviceHandleByIndex', whole, mig.index, out))
      : whole;
    await nvml('nvmlDeviceGetMemoryInfo', device, totalFreeUsed);
    const busyPercent = await nvml('nvmlDeviceGetUtilizationRates', device, gpuAndMemory).then(
      () => gpuAndMemory[0],
      unlessLost,
    );
    return { usedBytes: Number(totalFreeUsed[2]), busyPercent };
  } catch (error) {
    throw new UserError(
      `cannot tell whether GPU ${index} is idle (${messageOf(error)}); see that nvidia-smi works here`,
    );
  }
}
