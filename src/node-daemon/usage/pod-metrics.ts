import type { Metrics, Sample } from '../../system/metrics.js';
import type { PodStatus } from '../control/api.js';

const LABELS = ['namespace', 'pod', 'gpu'];

/** The API server has validated the pods' names, and the UUIDs are NVML's, so no label holds a client's own text. */
export function measurePods(metrics: Metrics, read: () => PodStatus[]): void {
  const samples = (valueOf: (use: PodStatus['gpus'][number]) => number) => (): Sample[] =>
    read().flatMap(({ namespace, name, gpus }) =>
      gpus.map((use): Sample => [{ namespace, pod: name, gpu: use.uuid }, valueOf(use)]),
    );

  metrics.gauge(
    'pod_declared_bytes',
    'The GPU memory that the pod declares.',
    LABELS,
    samples((use) => use.declaredBytes),
  );
  metrics.gauge(
    'pod_allocated_bytes',
    'What the pod has allocated, on the GPU or swapped out, without contexts.',
    LABELS,
    samples((use) => use.allocatedBytes),
  );
  metrics.gauge(
    'pod_peak_allocated_bytes',
    'The most that the pod has had allocated at once.',
    LABELS,
    samples((use) => use.peakBytes),
  );
  metrics.totals(
    'pod_gpu_seconds_total',
    'Time for which the pod held the GPU, divided equally among those who held it together.',
    LABELS,
    samples((use) => use.gpuMs / 1000),
  );
  metrics.totals(
    'pod_wait_seconds_total',
    'Time for which other tenants kept the pod from the GPU.',
    LABELS,
    samples((use) => use.waitedMs / 1000),
  );
}
