import { formatDuration } from '../../model/duration.js';
import { pause } from '../../system/pause.js';
import type { Inventory } from './inventory.js';
import { openNvml, type Nvml } from './library.js';
import { probe, type KnownDetails, type Probe } from './probe.js';

export const PROBE_INTERVAL_MS = 2000;
/** Without persistence mode, a healthy driver can take seconds over each GPU. */
const HANG_TIMEOUT_MS = 60_000;

/** A call that hangs cannot be cancelled, and another would hang beside it, so this reports it and goes on waiting. */
export async function reportIfHung<T>(ask: () => Promise<T>, onOverdue: (found: Probe) => void): Promise<T> {
  const problem = `the driver has not answered for ${formatDuration(HANG_TIMEOUT_MS)}`;
  const overdue = setTimeout(() => onOverdue({ gpus: [], failures: [], problem }), HANG_TIMEOUT_MS);
  return ask().finally(() => clearTimeout(overdue));
}

export async function refresh(inventory: Inventory, ask: () => Promise<Probe>): Promise<void> {
  inventory.update(await reportIfHung(ask, (found) => inventory.update(found)));
}

/** Keeps NVML open between probes, until it is closed. One call may be under way at a time. */
export class Prober {
  private open: { nvml: Nvml; known: KnownDetails } | undefined;

  /** Rejects with a UserError if NVML cannot be opened. */
  async probe(): Promise<Probe> {
    this.open ??= { nvml: await openNvml(), known: new Map() };
    return probe(this.open.nvml, this.open.known);
  }

  async close(): Promise<void> {
    await this.open?.nvml('nvmlShutdown').catch(() => undefined);
    this.open = undefined;
  }
}

/** For a short run with no driver change. Keeps the inventory current until the result is called. */
export async function monitorGpus(inventory: Inventory): Promise<() => void> {
  const prober = new Prober();
  const ask = (): Promise<Probe> => prober.probe();
  await refresh(inventory, ask);
  const stopping = new AbortController();
  void (async () => {
    while (await pause(PROBE_INTERVAL_MS, stopping.signal)) await refresh(inventory, ask);
    await prober.close();
  })();
  return () => stopping.abort();
}
