import { isDeepStrictEqual } from 'node:util';
import type { Gpu, GpuNode } from '../model/inventory.js';
import { describeLimitation } from '../model/limitations.js';
import type { Logger } from '../system/log.js';
import type { Probe } from './nvml/probe.js';

export type NodeInventory = Omit<GpuNode['status'], 'countedPods'>;

/**
 * A GPU that stops answering stays listed, as unhealthy, since pods are still assigned to it. What an operator has
 * done away with does not: a GPU that went into MIG mode, or an instance that its parent no longer has.
 */
function whatRemains(gpu: Gpu, { gpus, failures, partitioned = [], problem }: Probe): Gpu[] {
  const whole = gpu.mig?.parentUuid ?? gpu.uuid;
  const failure = failures.find(({ uuid, index }) => (uuid ? uuid === whole : index === gpu.index));
  const hasAnswered = partitioned.includes(whole) || gpus.some(({ uuid }) => uuid === whole);
  if (hasAnswered && !(gpu.mig && failure)) return [];
  return [{ ...gpu, healthy: false, problem: failure?.problem ?? problem ?? 'the driver no longer lists it' }];
}

function merge(known: NodeInventory, probe: Probe): NodeInventory {
  const missing = known.gpus.filter(({ uuid }) => !probe.gpus.some((gpu) => gpu.uuid === uuid));
  const gpus = [...probe.gpus, ...missing.flatMap((gpu) => whatRemains(gpu, probe))];
  return {
    driverVersion: probe.driverVersion ?? known.driverVersion,
    cudaDriverVersion: probe.cudaDriverVersion ?? known.cudaDriverVersion,
    gpus: gpus.sort((a, b) => a.index - b.index || (a.mig?.index ?? 0) - (b.mig?.index ?? 0)),
    ...(probe.limitations && { limitations: probe.limitations }),
  };
}

/** The node's GPUs, for everything in the daemon that needs them. */
export class Inventory {
  private latest: NodeInventory = { gpus: [] };
  private readonly listeners = new Set<(inventory: NodeInventory) => void>();
  private problems = new Set<string>();

  constructor(private readonly log: Logger) {}

  get current(): NodeInventory {
    return this.latest;
  }

  /** Calls `listener` now and after each change, until the returned function is called. */
  subscribe(listener: (inventory: NodeInventory) => void): () => void {
    this.listeners.add(listener);
    listener(this.latest);
    return () => this.listeners.delete(listener);
  }

  update(probe: Probe): void {
    const next = merge(this.latest, probe);
    this.logProblems(probe, next);
    if (isDeepStrictEqual(next, this.latest)) return;
    this.logExclusiveModes(next);
    this.latest = next;
    for (const listener of this.listeners) listener(next);
  }

  /** The other limitations make a GPU unusable, and so are logged as its problem. */
  private logExclusiveModes({ limitations = [] }: NodeInventory): void {
    for (const each of limitations.filter(({ reason }) => reason === 'ExclusiveProcess')) {
      if (this.latest.limitations?.some((known) => isDeepStrictEqual(known, each))) continue;
      this.log.warn({ cause: `GPU ${each.index}: ${describeLimitation(each)}` }, 'a GPU cannot be shared');
    }
  }

  private logProblems({ failures, partitioned = [], problem }: Probe, next: NodeInventory): void {
    const faults = [...failures, ...next.gpus.filter(({ healthy }) => !healthy)];
    const problems = new Set(faults.map((fault) => `GPU ${fault.index}: ${fault.problem ?? ''}`));
    if (problem) problems.add(problem);
    for (const uuid of partitioned) {
      if (next.gpus.some(({ mig }) => mig?.parentUuid === uuid)) continue;
      problems.add(`${uuid} is in MIG mode, and has no instance that the daemon can see`);
    }
    for (const cause of problems) if (!this.problems.has(cause)) this.log.warn({ cause }, 'a GPU is unhealthy');
    for (const was of this.problems) if (!problems.has(was)) this.log.info({ cause: was }, 'a GPU problem has passed');
    this.problems = problems;
  }
}
