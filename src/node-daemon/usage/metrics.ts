import { isReleased } from '../../model/driver-state.js';
import type { Gpu } from '../../model/inventory.js';
import type { Metrics, Sample } from '../../system/metrics.js';
import { allocatedBytesOf, type DaemonStatus, type TenantStatus } from '../control/api.js';
import { describeStatus } from '../control/describe.js';
import type { LockService } from '../clients/lock-service.js';
import { EVICTION_OUTCOMES, TURN_ENDINGS } from '../../lock/events.js';

type GpuStatus = DaemonStatus['gpus'][number];

const STATES = ['holding', 'yielding', 'waiting', 'idle'] as const;
const buckets = [0.01, 0.1, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 900];

function measureGpus(metrics: Metrics, read: () => GpuStatus[]): void {
  const perGpu = (name: string, help: string, valueOf: (gpu: GpuStatus) => number): void =>
    metrics.gauge(name, help, ['gpu'], () => read().map((gpu) => [{ gpu: gpu.uuid }, valueOf(gpu)]));
  const total = (valueOf: (tenant: TenantStatus) => number) => (gpu: GpuStatus) =>
    gpu.tenants.reduce((sum, tenant) => sum + valueOf(tenant), 0);

  metrics.gauge('gpu_info', 'Always 1; the labels say which GPU it is.', ['gpu', 'index', 'model'], () =>
    read().map(({ uuid, index, model }) => [{ gpu: uuid, index: String(index), model }, 1]),
  );
  metrics.gauge('gpu_tenants', 'Tenants with memory on the GPU, by state.', ['gpu', 'state'], () =>
    read().flatMap(({ uuid, tenants }) =>
      STATES.map((state): Sample => [{ gpu: uuid, state }, tenants.filter((each) => each.state === state).length]),
    ),
  );
  perGpu('gpu_healthy', '1 if the GPU is healthy.', ({ healthy }) => Number(healthy));
  perGpu('gpu_released', '1 while the GPU is released for maintenance.', (gpu) => Number(isReleased(gpu)));
  perGpu('gpu_capacity_bytes', "The GPU's memory.", ({ memoryBytes }) => memoryBytes);
  perGpu('gpu_allocated_bytes', 'What tenants have allocated, on the GPU or swapped out.', total(allocatedBytesOf));
  perGpu(
    'gpu_demand_bytes',
    'What tenants would need to all run at once.',
    total((tenant) => tenant.demandBytes + tenant.residentBytes),
  );
  perGpu(
    'gpu_mapped_bytes',
    "Tenants' cuMemCreate memory that their libraries can evict.",
    total((tenant) => tenant.mappedBytes ?? 0),
  );
  perGpu(
    'gpu_evicted_bytes',
    'The part of the mapped memory that is not on the GPU.',
    total((tenant) => tenant.evictedBytes ?? 0),
  );
  perGpu(
    'gpu_unswappable_bytes',
    'Memory that cannot leave the GPU, with contexts.',
    total((tenant) => tenant.residentBytes),
  );
  perGpu('gpu_longest_wait_seconds', 'How long the first of those now waiting has waited.', ({ tenants }) =>
    Math.max(0, ...tenants.map(({ waitedMs = 0 }) => waitedMs / 1000)),
  );
}

export function measureDaemon(metrics: Metrics, lock: LockService, gpus: () => readonly Gpu[]): void {
  measureGpus(metrics, () => describeStatus(gpus(), { ...lock.state(), history: [] }).gpus);
  const waits = metrics.histogram('lock_wait_seconds', "Time from a process's request to its grant.", { buckets });
  const turns = metrics.histogram('lock_held_seconds', 'Length of finished turns.', { buckets });
  const countTurn = metrics.counter('lock_turns_total', 'Finished turns, by why they ended.', 'why', TURN_ENDINGS);
  const countRefusal = metrics.tally('memory_limit_hits_total', 'Times that a process ran into its GPU memory limit.');
  const countEviction = metrics.counter(
    'mapped_evictions_total',
    'Requests to evict mapped memory, by outcome.',
    'outcome',
    EVICTION_OUTCOMES,
  );
  const countCopy = metrics.counter(
    'mapped_copied_bytes_total',
    'Mapped memory copied out of the GPUs, and back in.',
    'direction',
    ['out', 'in'],
  );
  lock.observe({
    granted: (waitedMs) => waits.observe(waitedMs / 1000),
    ended: ({ start, end, why }) => {
      turns.observe((end - start) / 1000);
      countTurn(why);
    },
    hitLimit: countRefusal,
    noticed: (notice) => {
      if (notice.type === 'eviction') countEviction(notice.outcome);
      else if (notice.type === 'copied') countCopy(notice.direction, notice.bytes);
    },
  });
}
