import { GiB } from '../model/size.js';

/** Faster than faults over PCIe 3 or 4, so that an estimate errs on the large side. */
const FASTEST_FAULT_BYTES_PER_MS = (16 * GiB) / 1000;
const MIN_ESTIMATE = 1 / 8;
/** An estimate above this share of the managed memory gains too little to be worth the risk. */
const MAX_ESTIMATE = 1 / 2;
const READINGS_BETWEEN_RETRIES = 16;
const MAX_SKIPPED_RETRIES = 15;

const smooth = (before: number | undefined, reading: number): number => ((before ?? reading) + reading) / 2;

/** What was measured in a tenant's past turns: the cost of a switch, and the working set that this implies. */
export class SwitchStatistics {
  /** Submissions per millisecond when the tenant is the only holder. */
  soloRate: number | undefined;
  /** True once a turn has been long enough to give a reading. */
  measurable = false;
  private readonly costs: { prefetch?: number; faults?: number } = {};
  private pagingMs: number | undefined;
  private restoreMs: number | undefined;
  private readings = 0;
  private faultsReadAt = 0;
  private unused: { bytes: number; of: number } | undefined;
  private distrusted = false;

  /** The time that a switch to this tenant takes: paging, its restore, and an eviction that is as long as the restore. */
  get switchMs(): number | undefined {
    return this.restoreMs === undefined ? this.pagingMs : (this.pagingMs ?? 0) + 2 * this.restoreMs;
  }

  recordRestore(ms: number): void {
    this.restoreMs = smooth(this.restoreMs, ms);
  }

  recordSwitch(lostMs: number, prefetched: boolean): void {
    const way = prefetched ? 'prefetch' : 'faults';
    this.costs[way] = smooth(this.costs[way], lostMs);
    this.pagingMs = smooth(this.pagingMs, lostMs);
    if (!prefetched) this.faultsReadAt = this.readings;
    this.readings++;
  }

  /** Times both prefetch and page faults where it can, picks the faster, and periodically retries the other. */
  prefersPrefetch(): boolean {
    const { prefetch, faults } = this.costs;
    if (faults === undefined) return !this.measurable;
    if (prefetch === undefined) return true;
    const cheaper = prefetch <= faults;
    if (this.readings % READINGS_BETWEEN_RETRIES !== 0) return cheaper;
    if (!cheaper) return true;
    // Faults may move many times what a prefetch does. The dearer they were, the rarer the retry, so that it adds little.
    const skipped = faults > 2 * prefetch ? Math.min(Math.ceil(faults / prefetch) - 2, MAX_SKIPPED_RETRIES) : 0;
    return this.readings - this.faultsReadAt <= skipped * READINGS_BETWEEN_RETRIES;
  }

  /** A tenant that quickly reached its steady rate cannot have faulted in much memory. */
  estimateWorkingSet(lostMs: number, managed: number): void {
    const estimate = Math.ceil(Math.max(lostMs * FASTEST_FAULT_BYTES_PER_MS, MIN_ESTIMATE * managed));
    const usable = !this.distrusted && estimate <= MAX_ESTIMATE * managed;
    this.unused = usable ? { bytes: managed - estimate, of: managed } : undefined;
  }

  /** The estimated working set. Memory allocated since the estimate counts in full. */
  workingSet(managed: number): number | undefined {
    return this.unused && Math.min(managed, Math.max(managed, this.unused.of) - this.unused.bytes);
  }

  /** Drops the estimate permanently, so that a wrong one causes thrashing only once. */
  distrustWorkingSet(): void {
    this.unused = undefined;
    this.distrusted = true;
  }
}
