import { Counter, Gauge, Histogram, Registry } from 'prom-client';

type Labels = Record<string, string>;
export type Sample = readonly [labels: Labels, value: number];

interface HistogramShape {
  /** By default, buckets for the duration of a call, in seconds. */
  buckets?: number[];
  /** Every set of labels that will be observed. */
  series?: Labels[];
}

const PREFIX = 'gpubaton_';

const CALL_SECONDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

/**
 * One process's metrics. Label values come from fixed lists, the hardware or the API server, never from a client.
 * Nothing runs between scrapes, which is why prom-client's default metrics, with their timer and their garbage collection
 * observer, are left out.
 */
export class Metrics {
  private readonly registry = new Registry();
  readonly contentType = this.registry.contentType;

  constructor() {
    const startedAt = Math.round(performance.timeOrigin / 1000);
    this.addGauge('process_start_time_seconds', 'Unix time at which the process started.', [], () => startedAt);
    this.addGauge('process_resident_memory_bytes', 'Resident memory.', [], () => process.memoryUsage.rss());
    new Counter({
      name: 'process_cpu_seconds_total',
      help: 'User and system CPU time.',
      registers: [this.registry],
      collect() {
        const { user, system } = process.cpuUsage();
        this.reset();
        this.inc((user + system) / 1e6);
      },
    });
  }

  /** `read` is called at each scrape, and series that it no longer gives disappear. */
  gauge(name: string, help: string, labelNames: string[], read: () => number | Sample[]): void {
    this.addGauge(PREFIX + name, help, labelNames, read);
  }

  /** Every series starts at zero, or `increase` would miss the first count. */
  counter<T extends string>(
    name: string,
    help: string,
    label: string,
    values: readonly T[],
  ): (value: T, by?: number) => void {
    const counter = new Counter({ name: PREFIX + name, help, labelNames: [label], registers: [this.registry] });
    for (const value of values) counter.inc({ [label]: value }, 0);
    return (value, by = 1) => counter.inc({ [label]: value }, by);
  }

  /** Like `gauge`, for counts that the caller keeps. */
  totals(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    new Counter({
      name: PREFIX + name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [labels, value] of read()) this.inc(labels, value);
      },
    });
  }

  tally(name: string, help: string): () => void {
    const counter = new Counter({ name: PREFIX + name, help, registers: [this.registry] });
    return () => counter.inc();
  }

  histogram(name: string, help: string, { buckets = CALL_SECONDS, series = [{}] }: HistogramShape = {}): Histogram {
    const labelNames = Object.keys(series[0] ?? {});
    const histogram = new Histogram({ name: PREFIX + name, help, buckets, labelNames, registers: [this.registry] });
    for (const labels of series) histogram.zero(labels);
    return histogram;
  }

  /** `read` gives the `validTo` of the certificate in use. */
  certificateExpiry(read: () => string): void {
    const help = 'Unix time at which the certificate that is served expires.';
    this.gauge('certificate_expiration_timestamp_seconds', help, [], () => Date.parse(read()) / 1000);
  }

  scrape(): Promise<string> {
    return this.registry.metrics();
  }

  private addGauge(name: string, help: string, labelNames: string[], read: () => number | Sample[]): void {
    new Gauge({
      name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        const samples = read();
        this.reset();
        if (typeof samples === 'number') this.set(samples);
        // Samples with equal labels add up.
        else for (const [labels, value] of samples) this.inc(labels, value);
      },
    });
  }
}
