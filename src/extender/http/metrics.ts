import type { RequestHandler } from 'express';
import { HIGH_RISK } from '../../model/high-risk.js';
import { riskOf } from '../../placement/scoring/thrash-risk.js';
import type { Metrics, Sample } from '../../system/metrics.js';
import type { GpuLoad } from '../../placement/cache/gpu-load.js';
import type { SchedulerState } from '../verbs.js';

const VERBS = ['filter', 'prioritize', 'bind'];

export interface CallMetrics {
  /** Goes before the routes. */
  time: RequestHandler;
  countBind(result: 'bound' | 'failed'): void;
}

export function measureCalls(metrics: Metrics): CallMetrics {
  const seconds = metrics.histogram('extender_request_duration_seconds', "Time to answer kube-scheduler's calls.", {
    series: VERBS.map((verb) => ({ verb })),
  });
  return {
    time: (request, response, next) => {
      const verb = request.path.slice(1);
      if (request.method === 'POST' && VERBS.includes(verb)) {
        const stop = seconds.startTimer({ verb });
        response.once('close', () => stop());
      }
      next();
    },
    countBind: metrics.counter('extender_binds_total', 'Binds, by result.', 'result', ['bound', 'failed']),
  };
}

/** A load is never changed, so a scrape works out the risk only of GPUs that changed since the last. */
const bands = new WeakMap<GpuLoad, string>();

function riskBand(load: GpuLoad): string {
  let band = bands.get(load);
  if (band === undefined) {
    const risk = riskOf(load);
    band = risk === 0 ? 'none' : risk < HIGH_RISK ? 'low' : 'high';
    bands.set(load, band);
  }
  return band;
}

/** Totals by model, so that the number of series does not grow with the cluster. Only the leader has any. */
export function measureGpus(metrics: Metrics, state: () => SchedulerState): void {
  function sum(label: string, keyOf: (load: GpuLoad) => string, valueOf: (load: GpuLoad) => number): Sample[] {
    const { scheduler, backend } = state();
    const totals = new Map<string, number>();
    for (const node of backend.isReady() ? scheduler.cache.gpus.nodes() : []) {
      for (const load of scheduler.cache.gpus.loads(node)) {
        if (load.gpu.healthy) totals.set(keyOf(load), (totals.get(keyOf(load)) ?? 0) + valueOf(load));
      }
    }
    return [...totals].map(([key, total]) => [{ [label]: key }, total]);
  }
  const byModel = (name: string, help: string, valueOf: (load: GpuLoad) => number): void =>
    metrics.gauge(name, help, ['model'], () => sum('model', ({ gpu }) => gpu.model, valueOf));

  metrics.gauge('extender_leading', '1 if this replica leads and has read the cluster.', [], () =>
    Number(state().backend.isReady()),
  );
  metrics.gauge('extender_waiting_pods', 'Pods that every offered node refused.', [], () =>
    state().scheduler.pending.countWaiting(),
  );
  metrics.gauge('extender_gpus', 'Healthy GPUs, by thrash risk.', ['risk'], () => sum('risk', riskBand, () => 1));
  byModel('extender_capacity_bytes', 'Memory of healthy GPUs.', ({ gpu }) => gpu.memoryBytes);
  byModel('extender_declared_bytes', 'Memory that pods declare on healthy GPUs.', (load) => load.declaredBytes);
}
