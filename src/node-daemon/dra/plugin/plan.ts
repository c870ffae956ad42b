import { formatPercent } from '../../../model/fraction.js';
import type { Gpu } from '../../../model/inventory.js';
import { parseQuantity, wholeQuantity } from '../../../model/quantity.js';
import { formatSize, MiB } from '../../../model/size.js';
import { quote, UserError } from '../../../model/user-error.js';
import { CAPACITIES, DRA_DRIVER, gpuOfDevice } from '../names.js';
import type { AllocatedDevice, Allocation } from './claim.js';
import { configOf, type GpuConfig } from './config.js';
import type { PreparedDevice } from './record.js';

/** Undefined for a replica, which has no consumable capacity. */
function consumed({ consumedCapacity = {} }: AllocatedDevice, name: string): number | undefined {
  const text = consumedCapacity[name] ?? consumedCapacity[`${DRA_DRIVER}/${name}`];
  if (text === undefined) return undefined;
  const quantity = parseQuantity(text);
  if (quantity === undefined) throw new UserError(`its ${name}, ${quote(text)}, is not a quantity`);
  return Number(quantity / wholeQuantity(1));
}

/** The scheduler cannot read the config, so it has placed the claim by what the claim requested. */
function checkActivity(result: AllocatedDevice, { activity }: GpuConfig): void {
  const requested = consumed(result, CAPACITIES.activity);
  if (requested === 0) throw new UserError('it requests no activity; set capacity.requests.activity to 1 or more');
  const percent = Math.round((activity?.value ?? 0) * 100);
  if (!activity || requested === undefined || percent <= requested) return;
  throw new UserError(
    `the ${activity.owner}'s config says an activity of ${formatPercent(activity.value)}, but it was scheduled with ` +
      `${requested}%; set capacity.requests.activity to ${percent}`,
  );
}

function shareOf(result: AllocatedDevice, gpu: Gpu, config: GpuConfig): PreparedDevice['share'] {
  checkActivity(result, config);
  const memory = consumed(result, CAPACITIES.memory) ?? gpu.memoryBytes;
  if (memory < MiB) {
    throw new UserError(`it requests ${memory} bytes of memory; set capacity.requests.memory to a size such as 8Gi`);
  }
  const { value = memory, owner } = config.workingSet ?? {};
  // A class serves claims of every size, so its working set is only a ceiling.
  if (value > memory && owner === 'claim') {
    throw new UserError(
      `its workingSet of ${formatSize(value)} is more than its memory (${formatSize(memory)}); lower it, or raise capacity.requests.memory`,
    );
  }
  const cap = config.compute === undefined ? {} : { compute: config.compute };
  if (config.swap === false) return { memory, workingSet: memory, swap: false, ...cap };
  return { memory, workingSet: Math.min(value, memory), ...cap };
}

function planDevice(result: AllocatedDevice, config: GpuConfig, gpus: readonly Gpu[]): PreparedDevice {
  const { request, device, shareID: shareId, adminAccess } = result;
  const gpu = gpuOfDevice(device, gpus);
  if (!gpu) throw new UserError(`this node no longer has the device ${quote(device)}; recreate the pod and its claim`);
  // Admin access skips the health check, since an administrator may want to inspect a failed GPU.
  if (adminAccess) return { request, device, shareId, uuid: gpu.uuid };
  if (!gpu.healthy) {
    throw new UserError(
      `${gpu.uuid} is unhealthy (${gpu.problem ?? 'no cause known'}); wait, or recreate the pod and its claim`,
    );
  }
  return { request, device, shareId, uuid: gpu.uuid, share: shareOf(result, gpu, config) };
}

const oursIn = ({ results }: Allocation): AllocatedDevice[] => results.filter(({ driver }) => driver === DRA_DRIVER);

/** What an allocation gives on this node. Throws a UserError if it cannot be honoured. */
export function planDevices(allocation: Allocation, pool: string, gpus: readonly Gpu[]): PreparedDevice[] {
  const results = oursIn(allocation);
  if (results.length === 0) throw new UserError(`it has no device of ${DRA_DRIVER}`);
  return results.map((result) => {
    try {
      if (result.pool !== pool) throw new UserError(`its device is on the node ${quote(result.pool)}, not on this one`);
      return planDevice(result, configOf(allocation.config, result.request), gpus);
    } catch (error) {
      throw error instanceof UserError ? new UserError(`request ${quote(result.request)}: ${error.message}`) : error;
    }
  });
}

/** A claim keeps its UID when it is released and allocated again. */
export function isPlanFor(devices: readonly PreparedDevice[], allocation: Allocation): boolean {
  const results = oursIn(allocation);
  return (
    results.length === devices.length &&
    results.every(({ request, device, shareID }, index) => {
      const planned = devices[index];
      return planned?.request === request && planned.device === device && planned.shareId === shareID;
    })
  );
}
