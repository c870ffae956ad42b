import { readAssignment } from '../model/assignment.js';
import type { Gpu } from '../model/inventory.js';
import { DEFAULT_POLICY, type Policy } from '../model/policy.js';
import { fullName } from '../model/names.js';
import { UserError } from '../model/user-error.js';
import type { ListenAddress } from '../system/net/listen.js';
import type { Logger } from '../system/log.js';
import type { Metrics } from '../system/metrics.js';
import { Scheduler } from '../placement/scheduler.js';
import { keyOf, type PodView } from '../placement/pod.js';
import { startServer, type RunningExtender } from './http/server.js';
import type { Backend, Binding } from './verbs.js';

export interface OfflineOptions {
  nodes: readonly { name: string; gpus: readonly Gpu[] }[];
  log: Logger;
  metrics?: Metrics;
  policy?: Policy;
  /** By default a free port on loopback. */
  address?: ListenAddress;
  /** Gets what an API server would have been sent, before the bind call is answered. */
  onBinding?: (binding: Binding) => void;
}

/** An extender with no cluster. Pods stay bound until it stops. */
export function startOfflineExtender(options: OfflineOptions): Promise<RunningExtender> {
  const { nodes, log, policy = DEFAULT_POLICY, address = { host: '127.0.0.1', port: 0 }, onBinding } = options;
  const scheduler = new Scheduler({ policy });
  for (const { name, gpus } of nodes) scheduler.cache.gpus.setGpus(name, gpus);

  const backend: Backend = {
    isReady: () => true,
    findPod: (pod): Promise<PodView> => {
      const place = scheduler.cache.gpus.tenant(keyOf(pod));
      const state = place ? `is already bound to ${place.node}` : 'is unknown; send it to /filter first';
      return Promise.reject(new UserError(`pod ${fullName(pod)} ${state}`));
    },
    bind: (binding) => {
      const pod = scheduler.pending.get(keyOf(binding.pod));
      if (pod) scheduler.observe({ ...pod, node: binding.node, assignment: readAssignment(binding.annotations) });
      onBinding?.(binding);
      return Promise.resolve();
    },
  };
  const service = { state: () => ({ scheduler, backend }), isReady: () => backend.isReady() };
  return startServer(service, { address, log, metrics: options.metrics });
}
