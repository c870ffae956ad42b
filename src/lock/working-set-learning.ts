import { demandOn, type Capacity } from './capacity.js';
import { ProgressMeter } from './progress-meter.js';
import { largestDemand } from './footprint.js';
import { SLOWEST_FAULT_BYTES_PER_MS } from './paging.js';
import { hasEvicted, type Client, type Tenant, type Turn } from './tenant.js';

const MIN_WARM_UP_MS = 2000;
/** A reading takes two warm-ups, which must fit into the default quantum. */
const MAX_WARM_UP_MS = 12_000;
/** A holder counts as thrashing if it is this many times slower than sharing the GPU's time would explain. */
const THRASHING_SLOWDOWN = 2;

const hasEstimate = ({ footprints }: Tenant): boolean => [...footprints.values()].some(({ learnt }) => learnt);

function warmUpOf(tenant: Tenant): number {
  const paging = Math.min(largestDemand(tenant) / SLOWEST_FAULT_BYTES_PER_MS, MAX_WARM_UP_MS);
  return Math.max(MIN_WARM_UP_MS, paging, 2 * (tenant.switchStats.switchMs ?? 0));
}

/**
 * With several processes or GPUs, the time that one process lost says too little about the bytes that moved. A tenant
 * with mapped memory may have lost that in place of its managed pages.
 */
function soleAllocation({ clients, footprints }: Tenant): number | undefined {
  const users = [...clients].filter(({ usage }) => usage.size > 0);
  const [footprint] = footprints.values();
  return users.length === 1 && footprints.size === 1 && footprint?.mapped === 0 ? footprint.managed : undefined;
}

function withoutEstimates(tenant: Tenant, gpus: readonly string[]): number {
  const footprint = gpus.map((gpu) => tenant.footprints.get(gpu)).find((each) => each?.learnt);
  return footprint ? footprint.managed + footprint.mappedDemand : demandOn(tenant, gpus);
}

/** Once a process has its mapped memory back, times that, and starts its meter again so as not to take it for paging. */
export function learnFromRestore(client: Client, now: number): void {
  const { restoringSince, turn, tenant } = client;
  if (restoringSince === undefined || turn === undefined || hasEvicted(client)) return;
  client.restoringSince = undefined;
  client.meter = new ProgressMeter(now);
  tenant.switchStats.recordRestore(now - restoringSince);
}

export interface ProgressReport {
  client: Client;
  turn: Turn;
  work: number;
  /** The other holders of its GPUs. */
  coHolders: readonly Tenant[];
  capacity: Capacity;
  now: number;
}

/** Learns from a holder's report, and returns the tenants whose working sets may have changed. */
export function learnFrom({ client, turn, work, coHolders, capacity, now }: ProgressReport): Tenant[] {
  const { tenant, meter } = client;
  const { switchStats } = tenant;
  const warmUpMs = warmUpOf(tenant);
  const { rate, reading } = meter?.record(work, now, warmUpMs) ?? {};
  if (!meter || rate === undefined) return [];
  turn.hadCoHolders ||= coHolders.length > 0;

  if (reading) {
    switchStats.measurable ||= client.openedTurn === true;
    if (!turn.hadCoHolders) switchStats.soloRate = reading.rate;
    if (turn.paging !== 'none' && client.openedTurn) {
      switchStats.recordSwitch(reading.lostMs, turn.paging === 'prefetch');
      const managed = turn.paging === 'faults' && !turn.hadCoHolders ? soleAllocation(tenant) : undefined;
      if (managed) {
        switchStats.estimateWorkingSet(reading.lostMs, managed);
        return [tenant];
      }
    }
  }

  const slow = rate * (coHolders.length + 1) * THRASHING_SLOWDOWN < (switchStats.soloRate ?? 0);
  if (meter.slowFor(slow && !capacity.fits(tenant, coHolders, withoutEstimates)) < warmUpMs) return [];
  const estimated = [tenant, ...coHolders].filter(hasEstimate);
  for (const each of estimated) each.switchStats.distrustWorkingSet();
  return estimated;
}
