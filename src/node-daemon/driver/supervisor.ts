// Opens and closes NVML as the driver comes and goes, and keeps the inventory in step.
import { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { problemOf, type DriverState } from '../../model/driver-state.js';
import { pause } from '../../system/pause.js';
import { watchOwnNode, type OwnNode } from '../cluster/own-node.js';
import type { NodeContext } from '../cluster/pods.js';
import { Inventory, type NodeInventory } from '../nvml/inventory.js';
import { reportIfHung, PROBE_INTERVAL_MS, Prober } from '../nvml/monitor.js';
import type { DaemonOptions } from '../options.js';
import { findOpenDeviceFile, findPciGpu, readKernel, type KernelFacts } from './kernel.js';
import { findGpuLabel } from './labels.js';
import { discoverGpus, type Discovery } from './discovery.js';
import { whyNotReady } from './readiness.js';
import { ReleaseRequests } from './requests.js';
import { RestartPolicy } from './restart.js';
import { openSavedState, type SavedState } from './saved-state.js';

export interface DriverOptions {
  /** Idle while there is no GPU. Otherwise a start without a driver is an error. */
  waitForGpus: boolean;
  /** The daemon is in a container that is replaced when it exits. */
  canRestart: boolean;
  /** The directory that holds `proc` and `sys`. */
  kernelRoot: string;
}

const AT_START: DriverState = { state: 'waiting', reason: 'the daemon is starting' };

export class DriverSupervisor {
  readonly inventory: Inventory;
  /** Absent while NVML is open and shows GPUs. */
  state: DriverState | undefined = AT_START;
  whyNotReady: string | undefined;
  /** Set permanently once the daemon should exit to get a new container. */
  restartReason: string | undefined;

  private readonly changes = new EventEmitter();
  private readonly prober = new Prober();
  private readonly requests: ReleaseRequests;
  private readonly policy: RestartPolicy;
  private restarts: number;
  /** The previous daemon's GPUs, until NVML has named this one's. */
  private earlier: NodeInventory | undefined;
  private isStopped = false;
  /** Aborted to start the next step at once. */
  private wakeUp = new AbortController();

  private constructor(
    private readonly options: DaemonOptions & DriverOptions,
    private readonly saved: SavedState,
    private readonly cluster: (OwnNode & { nodeName: string }) | undefined,
  ) {
    this.inventory = new Inventory(options.log);
    this.inventory.subscribe(() => this.changes.emit('change'));
    this.earlier = saved.found.inventory;
    this.requests = new ReleaseRequests(saved.found, cluster);
    this.restarts = saved.found.restarts ?? 0;
    this.policy = new RestartPolicy(this.restarts);
  }

  /** Resolves after the first probe, which is skipped if a release of the GPUs has been requested. */
  static async start(options: DaemonOptions & DriverOptions, context?: NodeContext): Promise<DriverSupervisor> {
    let onChange = (): void => undefined;
    const saved = await openSavedState(options, options.kernelRoot);
    const cluster = context && { ...(await watchOwnNode(context, () => onChange())), nodeName: context.nodeName };
    const supervisor = new DriverSupervisor(options, saved, cluster);
    onChange = () => supervisor.followRequests();
    const error = await supervisor.step();
    if (error && !options.waitForGpus && supervisor.isIdle) {
      supervisor.stop();
      throw error;
    }
    void supervisor.run();
    return supervisor;
  }

  /** There is no GPU to schedule, and no request that the daemon has to confirm or undo. */
  get isIdle(): boolean {
    const { requests, inventory, state } = this;
    return state !== undefined && inventory.current.gpus.length === 0 && !requests.local && !requests.inSpec;
  }

  /** Calls `listener` after each change, until the returned function is called. */
  subscribe(listener: () => void): () => void {
    this.changes.on('change', listener);
    return () => this.changes.off('change', listener);
  }

  /** Makes or undoes this machine's own request. Resolves once the request is saved for a restart. */
  async request(release: boolean): Promise<void> {
    this.requests.local = release;
    this.followRequests();
    await this.save();
  }

  /** Does not wait for a call to the driver, which may hang. */
  stop(): void {
    this.isStopped = true;
    this.wakeUp.abort();
    this.cluster?.stop();
  }

  private async run(): Promise<void> {
    for (;;) {
      await pause(PROBE_INTERVAL_MS, this.wakeUp.signal);
      if (this.isStopped || this.restartReason) return;
      await this.step();
    }
  }

  /** The GPUs are withdrawn here and now, since a step may be stuck in the driver. */
  private followRequests(): void {
    const { reason } = this.requests;
    const state = this.state?.state;
    const isReleasing = state === 'releasing' || state === 'released';
    if (reason !== undefined) this.withdraw({ state: isReleasing ? state : 'releasing', reason });
    else if (isReleasing) this.withdraw({ state: 'waiting', reason: 'opening NVML' });
    if (isReleasing !== (reason !== undefined)) this.wakeUp.abort();
  }

  /** Resolves to the error, if NVML could not be opened. */
  private async step(): Promise<Error | undefined> {
    this.wakeUp = new AbortController();
    const error = await (this.requests.reason === undefined ? this.probe() : this.release());
    if (!this.isStopped) await this.save();
    return error;
  }

  private async release(): Promise<undefined> {
    this.policy.noteRelease();
    await this.prober.close();
    const file = await findOpenDeviceFile();
    const { reason } = this.requests;
    if (reason === undefined) return;
    this.setReadiness(undefined);
    if (file === undefined) {
      this.withdraw({ state: 'released', reason });
    } else {
      this.withdraw({ state: 'releasing', reason: `NVML has left ${file} open; restart the daemon to close it` });
      if (this.options.canRestart) await this.restart(`NVML has left ${file} open`);
    }
  }

  private async probe(): Promise<Error | undefined> {
    const { canRestart, kernelRoot } = this.options;
    // Read first: a module that is loaded during the probe must count as a change.
    const kernel = await readKernel(kernelRoot);
    const seen = await reportIfHung(
      () => discoverGpus(this.prober),
      (overdue) => {
        if (this.state === undefined) this.inventory.update(overdue);
      },
    );
    const labels = this.cluster?.node.object?.labels;
    const evidence = await this.findGpuEvidence(seen, kernel);
    if (this.requests.reason !== undefined) return undefined;

    const { sees, hasLibrary, cause } = seen;
    const observation = { now: performance.now(), sees, hasLibrary, kernel, labels, nodeHasGpu: !!evidence };
    const restart = canRestart ? this.policy.decide(observation) : undefined;
    if (restart) this.withdraw({ state: 'waiting', reason: `${restart.reason}, so the daemon is about to restart` });
    else if (cause === undefined) this.offer(seen);
    else this.awaitDriver(seen, cause);
    const missing = { cause: cause ?? '', evidence, labels: labels ?? {}, module: kernel.module };
    this.setReadiness(sees === 'nothing' ? whyNotReady({ ...missing, inContainer: canRestart }) : undefined);
    if (restart?.isDue) await this.restart(restart.reason);
    return seen.error;
  }

  private async findGpuEvidence({ sees }: Discovery, { module }: KernelFacts): Promise<string | undefined> {
    if (sees !== 'nothing') return 'NVML lists one';
    const { kernelRoot } = this.options;
    const label = findGpuLabel(this.cluster?.node.object?.labels ?? {});
    if (label) return `its label ${label}`;
    const address = await findPciGpu(kernelRoot);
    if (address) return `PCI device ${address}`;
    // The module refuses to load where it finds no GPU.
    if (module === 'loaded') return 'the nvidia kernel module is loaded';
    return this.inventory.current.gpus.length > 0 || this.earlier ? 'the daemon has seen one' : undefined;
  }

  private offer({ found }: Discovery): void {
    this.restarts = 0;
    this.earlier = undefined;
    this.inventory.update(found);
    if (this.state === undefined) return;
    if (this.state !== AT_START) this.options.log.info({ gpuCount: found.gpus.length }, 'has the GPUs');
    this.state = undefined;
    this.changes.emit('change');
  }

  private awaitDriver({ sees, found }: Discovery, reason: string): void {
    // The GPUs that went into MIG mode are gone, rather than away.
    if (sees === 'mig') {
      this.earlier = undefined;
      if (this.inventory.current.gpus.length > 0) this.inventory.update(found);
    }
    this.withdraw({ state: 'waiting', reason });
  }

  private withdraw(next: DriverState): void {
    const state = { ...next, releaseGpus: this.requests.inSpec || undefined };
    if (this.inventory.current.gpus.length === 0) {
      // After a reboot the GPUNode still lists its GPUs, so it is trusted only for as long as they are released.
      const published = state.state === 'waiting' ? undefined : this.cluster?.gpuNode.object?.status;
      const earlier = this.earlier ?? published;
      if (earlier) this.inventory.restore(earlier, problemOf(state));
    }
    this.inventory.withdraw(problemOf(state));
    if (isDeepStrictEqual(state, this.state)) return;
    const isNews = state.state !== this.state?.state || state.reason !== this.state.reason;
    this.state = state;
    const { log } = this.options;
    if (isNews && state.state !== 'waiting') log.info({ reason: state.reason }, `${state.state} the GPUs`);
    else if (isNews && !this.isIdle) log.info({ cause: state.reason }, 'waiting for the driver');
    this.changes.emit('change');
  }

  private setReadiness(reason: string | undefined): void {
    if (reason !== undefined && reason !== this.whyNotReady) this.options.log.warn({ cause: reason }, 'not ready');
    this.whyNotReady = reason;
  }

  private async restart(reason: string): Promise<void> {
    this.restarts++;
    await this.save();
    this.restartReason = reason;
    this.changes.emit('change');
  }

  private save(): Promise<void> {
    const { requests, inventory, state, restarts } = this;
    return this.saved.write({
      requested: requests.local || undefined,
      clusterReason: requests.clusterReason,
      restarts: restarts || undefined,
      inventory: state && inventory.current.gpus.length > 0 ? inventory.current : undefined,
    });
  }
}
