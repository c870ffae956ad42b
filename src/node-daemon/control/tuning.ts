import type { GpuNode } from '../../model/inventory.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import type { LockService } from '../clients/lock-service.js';
import { changeSettings, formatSettings, type LockSettings } from '../../lock/settings.js';
import { describeSpec, settingsInSpec } from './spec.js';

/** Lays a GPUNode's `spec.lock` over the daemon's flags. */
export class Tuning {
  private lasting: LockSettings;
  private seen: string | undefined;
  private problem: string | undefined;

  constructor(
    private readonly lock: LockService,
    private readonly flags: LockSettings,
    private readonly log: Logger,
  ) {
    this.lasting = flags;
  }

  /** Only a change of the spec acts, so what was set on the control socket stays until then. */
  follow(spec: Record<string, unknown> | undefined): void {
    if (describeSpec(spec) === this.seen) return;
    this.seen = describeSpec(spec);
    this.problem = undefined;
    try {
      this.lasting = changeSettings(this.flags, settingsInSpec(spec));
    } catch (error) {
      this.problem = messageOf(error);
      this.log.warn({ cause: this.problem }, "ignored the GPUNode's spec");
      return;
    }
    this.reset();
  }

  /** Back to what a restart would give. */
  reset(): LockSettings {
    return this.lock.configure(this.lasting);
  }

  get report(): GpuNode['status']['lock'] {
    return { inForce: formatSettings(this.lock.state().settings).trim(), spec: this.seen, problem: this.problem };
  }

  subscribe(listener: () => void): () => void {
    return this.lock.watchSettings(listener);
  }
}
