import { managedDemandOf } from './footprint.js';
import type { Cycle } from './queue.js';
import type { Residency } from './residency.js';
import type { AntiThrashMode } from './settings.js';
import { cannotYield, type Client, type Tenant } from './tenant.js';

/** A process's mapped memory on the GPU in question. */
export interface Occupant {
  client: Client;
  residency: Residency;
}

/** By how many bytes a GPU is too small. Negative if it has that many to spare. */
interface Shortage {
  /** For the memory that the driver cannot page out. */
  physical: number;
  /** For that and the managed memory of the holders. */
  total: number;
}

/** What is on each GPU during one scheduling cycle, and what the holders need there. */
export class Occupancy {
  constructor(
    private readonly occupants: ReadonlyMap<string, readonly Occupant[]>,
    /** The processes that get a grant once there is room. */
    readonly admitted: ReadonlySet<Client>,
    private readonly cycle: Cycle,
    private readonly mode: AntiThrashMode,
  ) {}

  on(gpu: string): readonly Occupant[] {
    return this.occupants.get(gpu) ?? [];
  }

  /** True if the process has a grant, and has not been told to yield or cannot yet. */
  isRunning(client: Client): boolean {
    if (cannotYield(client)) return true;
    return client.turn !== undefined && !this.cycle.turns.held.get(client.tenant)?.yielding;
  }

  evictableOn(gpu: string): Occupant[] {
    return this.on(gpu).filter(({ client }) => client.turn === undefined && !this.admitted.has(client));
  }

  shortageOn(gpu: string): Shortage {
    const { capacity, turns } = this.cycle;
    if (!capacity.knows(gpu)) return { physical: 0, total: 0 };
    let physical = -capacity.freeOn(gpu);
    for (const { client, residency } of this.on(gpu)) {
      const { demand, resident, stuck } = residency;
      physical += this.admitted.has(client) || this.isRunning(client) ? demand : resident - stuck;
    }
    // With anti-thrashing off, managed memory is left to the driver.
    const holders = this.mode === 'off' ? [] : turns.running();
    return { physical, total: holders.reduce((sum, { tenant }) => sum + managedDemandOf(tenant, gpu), physical) };
  }

  /** Once mapped memory overflows, nothing but `slackBytes` would leave the holders room to load their kernels. */
  bytesToEvict(gpu: string, slackBytes: number): number {
    const { physical, total } = this.shortageOn(gpu);
    const overflows = total > 0 || this.evictableOn(gpu).some(({ residency }) => residency.resident < residency.mapped);
    const hasHolder = this.cycle.turns.running().some(({ tenant }) => tenant.footprints.has(gpu));
    return overflows && hasHolder ? Math.max(total, physical + slackBytes) : total;
  }

  /** True if the room that the tenant lacks can be made once another tenant has drained. */
  awaitsDrain(tenant: Tenant, gpu: string): boolean {
    const drains = ({ client, residency }: Occupant): boolean =>
      client.tenant !== tenant && client.turn !== undefined && !this.isRunning(client) && residency.resident > 0;
    return this.on(gpu).some(drains) && this.shortageOn(gpu).physical > 0;
  }
}
