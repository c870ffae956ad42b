// The daemon's life: idle while there is no GPU, then serving, until it is stopped or needs a new container.
import { findCluster } from './cluster/find.js';
import type { NodeContext } from './cluster/pods.js';
import type { DaemonStatus } from './control/api.js';
import type { Daemon } from './daemon.js';
import { DriverSupervisor, type DriverOptions } from './driver/supervisor.js';
import type { DaemonOptions } from './options.js';
import { Parts } from './parts.js';

const STARTING = 'the daemon is starting';

export class DaemonRun {
  private driver: DriverSupervisor | undefined;
  private daemon: Daemon | undefined;
  private isIdle = false;

  constructor(
    private readonly options: DaemonOptions & DriverOptions,
    private readonly signal: AbortSignal,
  ) {}

  whyNotReady(): string | undefined {
    const { driver, daemon } = this;
    if (this.isOver) return 'the daemon is stopping';
    if (driver?.whyNotReady) return driver.whyNotReady;
    if (!daemon) return this.isIdle ? undefined : STARTING;
    return daemon.isReady() ? undefined : "the kubelet has not registered the daemon's plugin";
  }

  status(): DaemonStatus {
    const { settings } = this.options;
    const driver = this.driver?.state;
    return this.daemon?.status() ?? { version: 1, now: Date.now(), settings, gpus: [], history: [], driver };
  }

  /** Resolves to the reason, if it ended to get a new container. */
  async run(): Promise<string | undefined> {
    const cluster = await findCluster(this.options);
    const driver = (this.driver = await DriverSupervisor.start(this.options, cluster));
    try {
      if (this.options.waitForGpus && driver.isIdle) await this.idle(driver, cluster);
      if (!this.isOver) {
        const { startDaemon } = await import('./daemon.js');
        this.daemon = await startDaemon(this.options, { driver, cluster });
        await this.until(driver, () => false);
        await this.daemon.stop();
      }
    } finally {
      driver.stop();
    }
    return this.signal.aborted ? undefined : driver.restartReason;
  }

  private get isOver(): boolean {
    return this.signal.aborted || this.driver?.restartReason !== undefined;
  }

  private async idle(driver: DriverSupervisor, cluster: NodeContext | undefined): Promise<void> {
    const parts = new Parts();
    try {
      const { serveDraWithoutGpus } = await import('./dra/idle.js');
      await serveDraWithoutGpus(parts, this.options, cluster);
      this.isIdle = true;
      this.options.log.info({ cause: driver.state?.reason }, 'found no GPU; idle until one appears');
      await this.until(driver, () => !driver.isIdle);
    } finally {
      this.isIdle = false;
      await parts.stop();
    }
  }

  /** Resolves once `isDone`, or the run is over. */
  private until(driver: DriverSupervisor, isDone: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => {
        if (!this.isOver && !isDone()) return;
        unsubscribe();
        this.signal.removeEventListener('abort', check);
        resolve();
      };
      const unsubscribe = driver.subscribe(check);
      this.signal.addEventListener('abort', check);
      check();
    });
  }
}
