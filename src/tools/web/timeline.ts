import type { DaemonStatus, TenantStatus } from '../../node-daemon/control/api.js';
import type { Lane, Stretch, Timeline } from './api.js';

export interface TenantStretch extends Stretch {
  tenant: string;
  gpus: readonly string[];
}

/** A lane for each tenant of each GPU, in the order of their names so that lanes stay put from one poll to the next. */
export function lanesByGpu(all: readonly TenantStretch[]): Timeline['gpus'] {
  const gpus = new Map<string, Map<string, Lane>>();
  for (const { tenant, gpus: uuids, start, end, what } of all) {
    for (const uuid of uuids) {
      const lanes = gpus.get(uuid) ?? new Map<string, Lane>();
      const lane = lanes.get(tenant) ?? { tenant, stretches: [] };
      lane.stretches.push({ start, end, what });
      gpus.set(uuid, lanes.set(tenant, lane));
    }
  }
  return [...gpus].map(([uuid, lanes]) => ({
    uuid,
    lanes: [...lanes.values()].sort((a, b) => a.tenant.localeCompare(b.tenant)),
  }));
}

function underWay({ tenant, heldMs, waitedMs }: TenantStatus, uuid: string, now: number): TenantStretch[] {
  const ongoing = (what: string, ms: number | undefined): TenantStretch[] =>
    ms === undefined ? [] : [{ tenant, gpus: [uuid], start: now - ms, end: now, what }];
  return [...ongoing('holding', heldMs), ...ongoing('waiting', waitedMs)];
}

export function timelineOf({ now, gpus, history }: Pick<DaemonStatus, 'now' | 'gpus' | 'history'>): Timeline {
  const finished = history.map((turn) => ({ ...turn, what: turn.why }));
  const current = gpus.flatMap(({ uuid, tenants }) => tenants.flatMap((tenant) => underWay(tenant, uuid, now)));
  return { live: true, end: now, gpus: lanesByGpu([...finished, ...current]) };
}
