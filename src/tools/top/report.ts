import { allocatedBytesOf, type DaemonStatus, type TenantStatus } from '../../node-daemon/control/api.js';
import { summarizeUsage, type UsageSummary } from './usage.js';

/** One daemon's answer, or why there is none. */
export type DaemonAnswer = { node: string } & ({ status: DaemonStatus } | { error: string });

export interface TenantLine extends TenantStatus {
  /** The share of the last minute for which it held the GPU. */
  heldShare: number;
}

export interface GpuLine extends Omit<DaemonStatus['gpus'][number], 'tenants'> {
  allocatedBytes: number;
  holders: number;
  waiters: number;
  longestWaitMs?: number;
  /** The share of the last minute for which anyone held it. */
  heldShare: number;
  tenants: TenantLine[];
}

export interface TopReport {
  version: 1;
  nodes: { name: string; error?: string; settings?: DaemonStatus['settings']; gpus: GpuLine[] }[];
  usage: UsageSummary;
}

const WINDOW_MS = 60_000;

interface Span {
  tenant: string;
  start: number;
  end: number;
}

/** Spans that overlap count once. */
function shareOfWindow(spans: readonly Span[], now: number): number {
  let [covered, reached] = [0, now - WINDOW_MS];
  for (const { start, end } of spans.toSorted((a, b) => a.start - b.start)) {
    covered += Math.max(0, end - Math.max(start, reached));
    reached = Math.max(reached, end);
  }
  return Math.min(1, covered / WINDOW_MS);
}

function gpuLines({ now, gpus, history }: DaemonStatus, namespace: string | undefined): GpuLine[] {
  return gpus.map(({ tenants, ...gpu }) => {
    const holding = tenants.flatMap(({ tenant, heldMs }) =>
      heldMs === undefined ? [] : { tenant, start: now - heldMs, end: now },
    );
    const spans = [...history.filter((turn) => turn.gpus.includes(gpu.uuid)), ...holding];
    const waits = tenants.flatMap(({ state, waitedMs }) => (state === 'waiting' ? (waitedMs ?? 0) : []));
    return {
      ...gpu,
      allocatedBytes: tenants.reduce((sum, tenant) => sum + allocatedBytesOf(tenant), 0),
      holders: holding.length,
      waiters: waits.length,
      longestWaitMs: waits.length > 0 ? Math.max(...waits) : undefined,
      heldShare: shareOfWindow(spans, now),
      tenants: tenants
        .filter(({ tenant }) => namespace === undefined || tenant.startsWith(`${namespace}/`))
        .map((each) => ({
          ...each,
          heldShare: shareOfWindow(
            spans.filter(({ tenant }) => tenant === each.tenant),
            now,
          ),
        })),
    };
  });
}

/** `namespace` chooses the tenants and pods that are listed. A GPU's totals always cover all tenants. */
export function reportTop(readings: readonly DaemonAnswer[], namespace?: string): TopReport {
  const nodes = readings.map((reading) =>
    'error' in reading
      ? { name: reading.node, error: reading.error, gpus: [] }
      : { name: reading.node, settings: reading.status.settings, gpus: gpuLines(reading.status, namespace) },
  );
  const answered = readings.filter((reading) => 'status' in reading);
  return { version: 1, nodes, usage: summarizeUsage(answered, namespace) };
}
