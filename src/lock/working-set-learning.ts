import { GiB } from '../model/size.js';
import { demandOn, type Room } from './capacity.js';
import { largestDemand, type Client, type Tenant, type Turn } from './tenant.js';

const SLOWEST_FAULTS_A_MS = (2 * GiB) / 1000;
const SHORTEST_WARM_UP_MS = 2000;
/** So that a reading fits into the default quantum. */
const LONGEST_WARM_UP_MS = 12_000;
/** A holder this much slower than its share of the GPU explains is taken to be thrashing. */
const THRASHING_SLOWDOWN = 2;

const isOnTrial = ({ footprints }: Tenant): boolean => [...footprints.values()].some(({ learnt }) => learnt);

function warmUpOf(tenant: Tenant): number {
  const paging = Math.min(largestDemand(tenant) / SLOWEST_FAULTS_A_MS, LONGEST_WARM_UP_MS);
  return Math.max(SHORTEST_WARM_UP_MS, paging, 2 * (tenant.experience.switchMs ?? 0));
}

/** With several processes or GPUs, the time that one process lost says too little about the bytes that moved. */
function soleAllocation({ clients, footprints }: Tenant): number | undefined {
  const users = [...clients].filter(({ usage }) => usage.size > 0);
  return users.length === 1 && footprints.size === 1 ? [...footprints.values()][0]?.managed : undefined;
}

function withoutEstimates(tenant: Tenant, gpus: readonly string[]): number {
  const footprint = gpus.map((gpu) => tenant.footprints.get(gpu)).find((each) => each?.learnt);
  return footprint?.managed ?? demandOn(tenant, gpus);
}

export interface Progress {
  client: Client;
  turn: Turn;
  work: number;
  /** The other holders of its GPUs. */
  company: readonly Tenant[];
  room: Room;
  now: number;
}

/** Learns from a holder's report, and returns the tenants whose working sets may have changed. */
export function learnFrom({ client, turn, work, company, room, now }: Progress): Tenant[] {
  const { tenant, meter } = client;
  const { experience } = tenant;
  const warmUpMs = warmUpOf(tenant);
  const { rate, reading } = meter?.record(work, now, warmUpMs) ?? {};
  if (!meter || rate === undefined) return [];
  turn.hadCompany ||= company.length > 0;

  if (reading) {
    experience.measurable = true;
    if (!turn.hadCompany) experience.soloRate = reading.rate;
    if (turn.paging !== 'none' && client.openedTurn) {
      experience.recordSwitch(reading.lostMs, turn.paging === 'prefetch');
      const managed = turn.paging === 'faults' && !turn.hadCompany ? soleAllocation(tenant) : undefined;
      if (managed) {
        experience.estimateWorkingSet(reading.lostMs, managed);
        return [tenant];
      }
    }
  }

  const slow = rate * (company.length + 1) * THRASHING_SLOWDOWN < (experience.soloRate ?? 0);
  if (meter.slowFor(slow && !room.admits(tenant, company, withoutEstimates)) < warmUpMs) return [];
  const suspects = [tenant, ...company].filter(isOnTrial);
  for (const suspect of suspects) suspect.experience.distrustWorkingSet();
  return suspects;
}
