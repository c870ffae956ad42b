import { GiB } from '../../../model/size.js';

/** Bytes a second, as in the simulated GPU's costs.h. A test keeps the two the same. */
export const RATES = { FAULT_RATE: 6.5 * GiB, EVICTION_RATE: 36 * GiB, PREFETCH_RATE: 8.5 * GiB };

interface Extent<Owner> {
  owner: Owner;
  bytes: number;
}

/** Whose managed memory is on one GPU. As on the simulated GPU, what came in longest ago is evicted first. */
export class Residency<Owner> {
  private extents: Extent<Owner>[] = [];

  free(owner: Owner): void {
    this.extents = this.extents.filter((extent) => extent.owner !== owner);
  }

  /**
   * Brings all `bytes` of an owner in, and returns the seconds that takes. Memory in use is not spared by eviction, so
   * whatever of it is pushed out has to come in again.
   */
  bringIn(
    owner: Owner,
    bytes: number,
    gpu: { room: number; prefetch: boolean; inUse: (owner: Owner) => boolean },
  ): number {
    let missing = bytes;
    let used = 0;
    for (const extent of this.extents) {
      if (extent.owner === owner) {
        extent.bytes = Math.min(extent.bytes, missing);
        missing -= extent.bytes;
      }
      used += extent.bytes;
    }

    const incoming = [{ owner, bytes: missing }];
    let excess = used + missing - gpu.room;
    let [moved, evicted] = [missing, 0];
    for (const extent of this.extents) {
      if (excess <= 0) break;
      const returns = extent.owner === owner || gpu.inUse(extent.owner);
      const out = returns ? extent.bytes : Math.min(extent.bytes, excess);
      extent.bytes -= out;
      evicted += out;
      if (returns) {
        incoming.push({ owner: extent.owner, bytes: out });
        moved += out;
      } else {
        excess -= out;
      }
    }
    this.extents = merged([...this.extents, ...incoming]);
    return moved / (gpu.prefetch ? RATES.PREFETCH_RATE : RATES.FAULT_RATE) + evicted / RATES.EVICTION_RATE;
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
