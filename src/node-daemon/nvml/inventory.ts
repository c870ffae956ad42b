import { isDeepStrictEqual } from 'node:util';
import type { Gpu, GpuNode } from '../../model/inventory.js';
import { describeLimitation } from '../../model/limitations.js';
import type { Logger } from '../../system/log.js';
import type { Failure, Probe } from './probe.js';

export type NodeInventory = Omit<GpuNode['status'], 'countedPods'>;

function failureOf(gpu: Gpu, { failures }: Probe): Failure | undefined {
  const whole = gpu.mig?.parentUuid ?? gpu.uuid;
  return failures.find(({ uuid, index }) => (uuid ? uuid === whole : index === gpu.index));
}

/**
 * A GPU that stops answering stays listed, as unhealthy, since pods are still assigned to it. A device that an
 * operator removed is dropped: a GPU that went into MIG mode, or an instance that its parent no longer has.
 */
function whatRemains(gpu: Gpu, probe: Probe): Gpu[] {
  const { gpus, partitioned = [], problem } = probe;
  const whole = gpu.mig?.parentUuid ?? gpu.uuid;
  const failure = failureOf(gpu, probe);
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

function withdrawn(inventory: NodeInventory, problem: string): NodeInventory {
  return { ...inventory, gpus: inventory.gpus.map((gpu) => ({ ...gpu, healthy: false, problem })) };
}

/** The node's GPUs, for everything in the daemon that needs them. */
export class Inventory {
  private latest: NodeInventory = { gpus: [] };
  private readonly listeners = new Set<(inventory: NodeInventory) => void>();
  private problems = new Set<string>();
  private isRestored = false;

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
    const { gpus } = this.latest;
    // An earlier daemon may have been given other GPUs, so restored GPUs that NVML does not list are dropped.
    const known = this.isRestored ? gpus.filter((gpu) => failureOf(gpu, probe)) : gpus;
    this.isRestored = false;
    const next = merge({ ...this.latest, gpus: known }, probe);
    this.logProblems(probe, next);
    this.set(next);
  }

  /** Keeps the GPUs listed, for the lock, and keeps new pods off them until the next update. */
  withdraw(problem: string): void {
    this.set(withdrawn(this.latest, problem));
  }

  /** Takes an earlier daemon's GPUs, withdrawn, for as long as NVML cannot be asked. */
  restore({ driverVersion, cudaDriverVersion, gpus }: NodeInventory, problem: string): void {
    this.isRestored = true;
    this.set(withdrawn({ driverVersion, cudaDriverVersion, gpus }, problem));
  }

  private set(next: NodeInventory): void {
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
    for (const was of this.problems) if (!problems.has(was)) this.log.info({ cause: was }, 'a GPU problem has cleared');
    this.problems = problems;
  }
}
