import { messageOf } from '../../model/user-error.js';
import { NoLibraryError } from '../nvml/library.js';
import type { Prober } from '../nvml/monitor.js';
import type { Probe } from '../nvml/probe.js';
import type { Observation } from './restart.js';

export interface Discovery extends Pick<Observation, 'sees' | 'hasLibrary'> {
  found: Probe;
  /** Why there is no GPU to offer. A GPU that fails still counts as one: that is a fault to report. */
  cause?: string;
  /** Why NVML could not be opened. */
  error?: Error;
}

function describe(found: Probe): Pick<Discovery, 'sees' | 'cause'> {
  const { gpus, failures, partitioned, problem } = found;
  if (gpus.length + failures.length > 0) return { sees: partitioned ? 'mig' : gpus.length > 0 ? 'gpus' : 'failures' };
  if (partitioned) return { sees: 'mig', cause: 'the GPUs are in MIG mode, with no instance in sight' };
  return { sees: 'nothing', cause: problem ?? 'the driver lists no GPU' };
}

/** Asks NVML for the GPUs. If there is none it closes NVML, so that the next call starts afresh. Never rejects. */
export async function discoverGpus(prober: Prober): Promise<Discovery> {
  try {
    const found = await prober.probe();
    const { sees, cause } = describe(found);
    if (cause !== undefined) await prober.close();
    return { found, sees, cause, hasLibrary: true };
  } catch (thrown) {
    const error = thrown instanceof Error ? thrown : new Error(messageOf(thrown));
    const hasLibrary = !(error instanceof NoLibraryError);
    return { found: { gpus: [], failures: [] }, sees: 'nothing', cause: error.message, hasLibrary, error };
  }
}
