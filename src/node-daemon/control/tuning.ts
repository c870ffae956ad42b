import type { GpuNode } from '../../model/inventory.js';
import { messageOf } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import type { LockService } from '../clients/lock-service.js';
import { changeSettings, formatSettings, type LockSettings } from '../../lock/settings.js';
import { describeSpec, settingsInSpec } from './spec.js';

/** Applies a GPUNode's `spec.lock`, which overrides the daemon's flags. */
export class Tuning {
  private configured: LockSettings;
  private seen: string | undefined;
  private problem: string | undefined;

  constructor(
    private readonly lock: LockService,
    private readonly flags: LockSettings,
    private readonly log: Logger,
  ) {
    this.configured = flags;
  }

  /** Acts only when the spec changes, so that settings made on the control socket last until then. */
  applySpec(spec: Record<string, unknown> | undefined): void {
    if (describeSpec(spec) === this.seen) return;
    this.seen = describeSpec(spec);
    this.problem = undefined;
    try {
      this.configured = changeSettings(this.flags, settingsInSpec(spec));
    } catch (error) {
      this.problem = messageOf(error);
      this.log.warn({ cause: this.problem }, "ignored the GPUNode's spec");
      return;
    }
    this.reset();
  }

  /** Restores the settings that a restart would give. */
  reset(): LockSettings {
    return this.lock.configure(this.configured);
  }

  get report(): GpuNode['status']['lock'] {
    return { inForce: formatSettings(this.lock.state().settings).trim(), spec: this.seen, problem: this.problem };
  }

  subscribe(listener: () => void): () => void {
    return this.lock.watchSettings(listener);
  }
}
