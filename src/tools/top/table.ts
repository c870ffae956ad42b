import { allocatedBytesOf, describeState } from '../../node-daemon/control/api.js';
import { describeProblem, isReleased } from '../../model/driver-state.js';
import { formatDuration } from '../../model/duration.js';
import { formatSize } from '../../model/size.js';
import { paintTable, type Colour, type ColouredRow } from '../terminal/colour.js';
import type { GpuLine, TenantLine, TopReport } from './report.js';

const KEY = ['NODE', 'GPU'];
const GPU_HEADING = [...KEY, 'MODEL', 'MEMORY', 'ALLOCATED', 'HOLDING', 'WAITING', 'LONGEST WAIT', 'LAST MINUTE'];
const TENANT_HEADING = [...KEY, 'TENANT', 'STATE', 'HELD', 'WAITED', 'TOTAL WAIT', 'LAST MINUTE', 'ALLOCATED', 'LIMIT'];
const WIDE_TENANT_HEADING = ['DEMAND', 'UNSWAPPABLE', 'SWITCH', 'PROCESSES'];
const STATE_COLOURS: Record<TenantLine['state'], Colour> = {
  holding: 'green',
  yielding: 'green',
  waiting: 'yellow',
  idle: 'dim',
};

const time = (ms: number | undefined): string => (ms === undefined ? '-' : formatDuration(ms));
const percent = (share: number): string => `${Math.round(share * 100)}%`;

function gpuRow(node: string, gpu: GpuLine, wide: boolean): ColouredRow {
  const cells = [
    ...[node, `${gpu.index}`, gpu.model, formatSize(gpu.memoryBytes), formatSize(gpu.allocatedBytes)],
    ...[`${gpu.holders}`, `${gpu.waiters}`, time(gpu.longestWaitMs), percent(gpu.heldShare)],
    ...(wide ? [gpu.uuid] : []),
    gpu.healthy ? '' : describeProblem({ problem: gpu.problem ?? 'cause unknown' }),
  ];
  return { cells, colour: gpu.healthy ? undefined : isReleased(gpu) ? 'yellow' : 'red' };
}

function tenantRow(node: string, gpu: GpuLine, tenant: TenantLine, wide: boolean): ColouredRow {
  const { state, residentBytes, demandBytes, limitBytes } = tenant;
  const cells = [
    ...[node, `${gpu.index}`, tenant.tenant, describeState(tenant)],
    ...[tenant.heldMs, tenant.waitedMs, tenant.totalWaitedMs].map(time),
    percent(tenant.heldShare),
    ...[formatSize(allocatedBytesOf(tenant)), limitBytes === undefined ? '-' : formatSize(limitBytes)],
    ...(wide ? [formatSize(demandBytes), formatSize(residentBytes), time(tenant.switchMs), `${tenant.processes}`] : []),
  ];
  return { cells, colour: STATE_COLOURS[state] };
}

/** A table of GPUs and one of their tenants. Nodes that did not answer are left to the caller. */
export function formatTop({ nodes }: TopReport, { wide = false, colour = false } = {}): string {
  const gpus = nodes.flatMap(({ name, gpus }) => gpus.map((gpu) => ({ name, gpu })));
  if (gpus.length === 0) return 'No GPUs.\n';
  const tenants = gpus.flatMap(({ name, gpu }) => gpu.tenants.map((tenant) => tenantRow(name, gpu, tenant, wide)));
  return [
    paintTable(
      [...GPU_HEADING, ...(wide ? ['UUID'] : [])],
      gpus.map(({ name, gpu }) => gpuRow(name, gpu, wide)),
      colour,
    ),
    tenants.length > 0
      ? paintTable([...TENANT_HEADING, ...(wide ? WIDE_TENANT_HEADING : [])], tenants, colour)
      : 'No tenants.\n',
  ].join('\n');
}
