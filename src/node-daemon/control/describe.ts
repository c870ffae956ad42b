import type { Gpu } from '../../model/inventory.js';
import { readTenantId } from '../clients/identity.js';
import { gpuKey, type LockState } from '../clients/lock-service.js';
import type { TenantView } from '../../lock/scheduler.js';
import type { DaemonStatus, TenantStatus } from './api.js';

function stateOf({ yielding, holdingSince, waitingSince }: TenantView): TenantStatus['state'] {
  if (holdingSince !== undefined) return yielding ? 'yielding' : 'holding';
  return waitingSince === undefined ? 'idle' : 'waiting';
}

function tenantsOn(gpu: string, { tenants, now }: LockState): TenantStatus[] {
  const elapsed = (since: number | undefined): number | undefined =>
    since === undefined ? undefined : Math.round(now - since);
  const described = tenants.flatMap((tenant) => {
    const footprint = tenant.footprints.get(gpu);
    if (!footprint) return [];
    return {
      tenant: tenant.name,
      ...readTenantId(tenant.id),
      state: stateOf(tenant),
      processes: tenant.processes,
      managedBytes: footprint.managed,
      ...(footprint.mapped > 0 && { mappedBytes: footprint.mapped, evictedBytes: footprint.evicted }),
      ...(footprint.stuck > 0 && { stuckBytes: footprint.stuck, stuckReason: footprint.obstacle }),
      unswappableBytes: footprint.unswappable,
      residentBytes: footprint.unswappable,
      demandBytes: footprint.demand,
      demandLearnt: footprint.learnt,
      weight: tenant.weight,
      switchMs: tenant.switchMs && Math.round(tenant.switchMs),
      limitBytes: tenant.limit ?? footprint.claimed,
      compute: tenant.compute,
      throttled: tenant.throttled,
      heldMs: elapsed(tenant.holdingSince),
      waitedMs: elapsed(tenant.waitingSince),
      totalWaitedMs: Math.round(tenant.waitedMs) + (elapsed(tenant.waitingSince) ?? 0),
    };
  });
  return described.sort((a, b) => (b.heldMs ?? -1) - (a.heldMs ?? -1) || (b.waitedMs ?? -1) - (a.waitedMs ?? -1));
}

export function describeStatus(gpus: readonly Gpu[], state: LockState): DaemonStatus {
  const uuids = new Map(gpus.map(({ uuid }) => [gpuKey(uuid), uuid]));
  return {
    version: 1,
    now: Math.round(state.now),
    settings: state.settings,
    gpus: gpus.map(({ uuid, index, model, memoryBytes, healthy, problem }) => {
      return { uuid, index, model, memoryBytes, healthy, problem, tenants: tenantsOn(gpuKey(uuid), state) };
    }),
    history: state.history.map((turn) => ({
      tenant: turn.name,
      ...readTenantId(turn.tenant),
      gpus: turn.gpus.map((key) => uuids.get(key) ?? key),
      start: Math.round(turn.start),
      end: Math.round(turn.end),
      why: turn.why,
    })),
  };
}
