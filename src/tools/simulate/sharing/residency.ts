import { GiB } from '../../../model/size.js';

/** Bytes a second, as in the simulated GPU's costs.h. A test keeps the two the same. */
export const RATES = {
  FAULT_RATE: 8.5 * GiB,
  SLOW_FAULT_RATE: 2.7 * GiB,
  EVICTION_RATE: 12 * GiB,
  PREFETCH_RATE: 8.5 * GiB,
};

/** `slow` is the rate of page faults that NVIDIA's profiler shows. */
export type Rates = 'calibrated' | 'slow';

interface Extent<Owner> {
  owner: Owner;
  bytes: number;
}

/** Whose managed memory is on one GPU. As on the simulated GPU, what came in longest ago is evicted first. */
export class Residency<Owner> {
  private extents: Extent<Owner>[] = [];
  private readonly sizes = new Map<Owner, number>();

  constructor(private readonly rates: Rates = 'calibrated') {}

  /** The bytes that are in host RAM. */
  swapped(): number {
    let bytes = 0;
    for (const size of this.sizes.values()) bytes += size;
    return this.extents.reduce((left, extent) => left - extent.bytes, bytes);
  }

  free(owner: Owner): void {
    this.sizes.delete(owner);
    this.extents = this.extents.filter((extent) => extent.owner !== owner);
  }

  /**
   * Brings all `bytes` of an owner in, and returns the seconds that takes. Memory in use is not spared by eviction, so
   * whatever of it is pushed out has to come in again. A prefetch first makes the owner's resident memory the newest,
   * and so moves only what is missing.
   */
  bringIn(
    owner: Owner,
    bytes: number,
    gpu: { room: number; prefetch: boolean; inUse: (owner: Owner) => boolean },
  ): number {
    this.sizes.set(owner, bytes);
    // What exceeds the room only passes through the GPU.
    const passing = Math.max(0, bytes - gpu.room);
    let missing = bytes - passing;
    let used = 0;
    for (const extent of this.extents) {
      if (extent.owner === owner) {
        extent.bytes = Math.min(extent.bytes, missing);
        missing -= extent.bytes;
      }
      used += extent.bytes;
    }

    if (gpu.prefetch) this.extents = this.extents.filter((extent) => extent.owner !== owner);
    const arriving = { owner, bytes: gpu.prefetch ? bytes - passing : missing };
    const returning: Extent<Owner>[] = [];
    let excess = used + missing - gpu.room;
    let [moved, evicted] = [missing + passing, passing];
    for (const extent of this.extents) {
      if (excess <= 0) break;
      const returns = extent.owner === owner || gpu.inUse(extent.owner);
      const out = returns ? extent.bytes : Math.min(extent.bytes, excess);
      extent.bytes -= out;
      evicted += out;
      if (returns) {
        returning.push({ owner: extent.owner, bytes: out });
        moved += out;
      } else {
        excess -= out;
      }
    }
    // Pages in use fault back as soon as they are lost, so they are older than the last of those that arrive.
    this.extents = merged([...this.extents, ...returning, arriving]);
    const faultRate = this.rates === 'slow' ? RATES.SLOW_FAULT_RATE : RATES.FAULT_RATE;
    return moved / (gpu.prefetch ? RATES.PREFETCH_RATE : faultRate) + evicted / RATES.EVICTION_RATE;
  }
}

function merged<Owner>(extents: readonly Extent<Owner>[]): Extent<Owner>[] {
  const result: Extent<Owner>[] = [];
  for (const extent of extents) {
    const last = result.at(-1);
    if (last?.owner === extent.owner) last.bytes += extent.bytes;
    else if (extent.bytes > 0) result.push(extent);
  }
  return result;
}
