import { GiB } from '../model/size.js';

/** Faster than faults over PCIe 3 or 4, so that an estimate errs on the large side. */
const FASTEST_FAULTS_A_MS = (16 * GiB) / 1000;
const LEAST_ESTIMATE = 1 / 8;
/** A smaller gain is not worth a trial. */
const LARGEST_ESTIMATE = 1 / 2;
const READINGS_BETWEEN_RETRIES = 16;

/** What a tenant's past turns have shown. */
export class Experience {
  /** The time that it loses when it comes back after being displaced. */
  switchMs: number | undefined;
  /** Submissions a millisecond, with the GPU to itself. */
  soloRate: number | undefined;
  /** Some turn was long enough to give a reading. */
  measurable = false;
  private readonly costs: { prefetch?: number; faults?: number } = {};
  private readings = 0;
  private unused: { bytes: number; of: number } | undefined;
  private distrusted = false;

  recordSwitch(lostMs: number, prefetched: boolean): void {
    const smooth = (before: number | undefined): number => ((before ?? lostMs) + lostMs) / 2;
    const way = prefetched ? 'prefetch' : 'faults';
    this.costs[way] = smooth(this.costs[way]);
    this.switchMs = smooth(this.switchMs);
    this.readings++;
  }

  /** Tries both ways where it can time them, keeps the cheaper, and now and then gives the other another chance. */
  prefersPrefetch(): boolean {
    const { prefetch, faults } = this.costs;
    if (faults === undefined) return !this.measurable;
    if (prefetch === undefined) return true;
    const cheaper = prefetch <= faults;
    return this.readings % READINGS_BETWEEN_RETRIES === 0 ? !cheaper : cheaper;
  }

  /** A tenant that was soon up to speed cannot have faulted much in. */
  estimateWorkingSet(lostMs: number, managed: number): void {
    const estimate = Math.ceil(Math.max(lostMs * FASTEST_FAULTS_A_MS, LEAST_ESTIMATE * managed));
    const usable = !this.distrusted && estimate <= LARGEST_ESTIMATE * managed;
    this.unused = usable ? { bytes: managed - estimate, of: managed } : undefined;
  }

  /** Whatever it has allocated since the estimate counts in full. */
  workingSet(managed: number): number | undefined {
    return this.unused && Math.min(managed, Math.max(managed, this.unused.of) - this.unused.bytes);
  }

  /** For good, so that a wrong estimate costs one spell of thrashing. */
  distrustWorkingSet(): void {
    this.unused = undefined;
    this.distrusted = true;
  }
}
