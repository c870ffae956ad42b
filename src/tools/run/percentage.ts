import { usableBytes, type Gpu } from '../../model/inventory.js';
import { inBytes, type Sizes } from '../../model/percentage.js';
import { formatSize } from '../../model/size.js';
import { messageOf, UserError } from '../../model/user-error.js';
import { openNvml } from '../../node-daemon/nvml/library.js';
import { probe } from '../../node-daemon/nvml/probe.js';

const FIX = 'write a size such as 8Gi';

/** CUDA numbers GPUs in an order of its own, so only UUIDs, or their beginnings, tell which ones are meant. */
function visibleAmong(gpus: Gpu[], visibleDevices = ''): Gpu[] {
  const entries = visibleDevices.split(',').map((entry) => entry.trim());
  if (!entries.every((entry) => /^(GPU|MIG)-/.test(entry))) return gpus;
  return gpus.filter(({ uuid }) => entries.some((entry) => uuid.startsWith(entry)));
}

/** Turns percentages into bytes of the GPUs that the command will see. */
export async function inLocalBytes<T extends Sizes>(sizes: T): Promise<T> {
  const found = await openNvml().then(probe, (error: unknown) => ({ gpus: [], problem: messageOf(error) }));
  const gpus = visibleAmong(found.gpus, process.env.CUDA_VISIBLE_DEVICES);
  if (gpus.length === 0) {
    throw new UserError(`a percentage needs the GPU's size (${found.problem ?? 'no GPU is visible'}); ${FIX}`);
  }
  if (new Set(gpus.map(({ memoryBytes }) => memoryBytes)).size > 1) {
    const usable = [...new Set(gpus.map((gpu) => formatSize(usableBytes(gpu))))].join(', ');
    throw new UserError(
      `a percentage needs GPUs of one size, and these have ${usable}; ${FIX}, or list UUIDs in CUDA_VISIBLE_DEVICES`,
    );
  }
  return inBytes(sizes, gpus);
}
