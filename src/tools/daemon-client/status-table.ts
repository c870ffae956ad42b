import { describeProblem, problemOf } from '../../model/driver-state.js';
import { formatSize } from '../../model/size.js';
import { formatTable } from '../terminal/table.js';
import { printable } from '../../model/printable.js';
import { formatDuration } from '../../model/duration.js';
import { formatSettings } from '../../lock/settings.js';
import { describeState, type DaemonStatus, type TenantStatus } from '../../node-daemon/control/api.js';

const HEADING = ['TENANT', 'STATE', 'HELD', 'WAITED', 'MANAGED', 'DEMAND', 'UNSWAPPABLE', 'LIMIT', 'PROCESSES'];
/** These columns appear only for a GPU that has mapped memory. */
const MAPPED_HEADING = ['MAPPED', 'EVICTED'];

const orDash = (value: number | undefined, format: (value: number) => string): string =>
  value === undefined ? '-' : format(value);

function row(tenant: TenantStatus): string[] {
  return [
    tenant.tenant,
    describeState(tenant),
    ...[tenant.heldMs, tenant.waitedMs].map((ms) => orDash(ms, formatDuration)),
    ...[tenant.managedBytes, tenant.demandBytes, tenant.residentBytes].map(formatSize),
    orDash(tenant.limitBytes, formatSize),
    String(tenant.processes),
  ];
}

function formatTenants(tenants: readonly TenantStatus[]): string {
  if (!tenants.some(({ mappedBytes }) => mappedBytes)) return formatTable([HEADING, ...tenants.map(row)]);
  const mapped = (tenant: TenantStatus): string[] =>
    [tenant.mappedBytes, tenant.evictedBytes].map((bytes) => orDash(bytes, formatSize));
  return formatTable([
    [...HEADING, ...MAPPED_HEADING],
    ...tenants.map((tenant) => [...row(tenant), ...mapped(tenant)]),
  ]);
}

function formatGpu(gpu: DaemonStatus['gpus'][number]): string {
  const { index, model, memoryBytes, uuid, healthy, problem, tenants } = gpu;
  const health = healthy ? '' : `, ${describeProblem({ problem: problem ?? 'cause unknown' })}`;
  const title = printable(`GPU ${index}: ${model}, ${formatSize(memoryBytes)}, ${uuid}${health}`);
  return `${title}\n${tenants.length > 0 ? formatTenants(tenants) : 'No tenants.\n'}`;
}

export function formatStatus({ settings, gpus, driver }: DaemonStatus): string {
  const none = `${printable(driver ? `No GPUs: ${problemOf(driver)}` : 'No GPUs.')}\n`;
  return [formatSettings(settings), ...(gpus.length > 0 ? gpus.map(formatGpu) : [none])].join('\n');
}
