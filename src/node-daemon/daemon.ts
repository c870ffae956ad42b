import { setTimeout as sleep } from 'node:timers/promises';
import { EventRecorder } from '../kube/events.js';
import type { Gpu } from '../model/inventory.js';
import { serveLock } from './clients/lock-server.js';
import { findCluster } from './cluster/find.js';
import { recordPodEvents } from './cluster/pod-events.js';
import { watchPods, type NodeContext } from './cluster/pods.js';
import { publishGpuNode } from './cluster/publisher.js';
import { serveContainers } from './containers/serve.js';
import type { DaemonStatus } from './control/api.js';
import { describeStatus } from './control/describe.js';
import { serveControl } from './control/server.js';
import { Tuning } from './control/tuning.js';
import { GpuUsers } from './counted/gpu-users.js';
import { keepSliceLength } from './counted/time-slicing/slice-length.js';
import type { DriverSupervisor } from './driver/supervisor.js';
import { Inventory } from './nvml/inventory.js';
import { LockService } from './clients/lock-service.js';
import { measureDaemon } from './usage/metrics.js';
import { monitorGpus } from './nvml/monitor.js';
import { nvshareListeners } from './nvshare/listeners.js';
import type { DaemonOptions } from './options.js';
import { Parts } from './parts.js';
import { socketPaths } from './sockets/paths.js';
import { UsageMonitor } from './usage/monitor.js';
import { measurePods } from './usage/pod-metrics.js';
import { PodUsageTracker } from './usage/pod-usage.js';

/** Pods must still get their GPUs while the API server is down. */
const MAX_POD_LIST_WAIT_MS = 2000;

export interface Daemon {
  isReady(): boolean;
  status(): DaemonStatus;
  stop(): Promise<void>;
}

/** What `DaemonRun` starts before the daemon, on a node whose driver may come and go. */
export interface Supervision {
  driver: DriverSupervisor;
  cluster: NodeContext | undefined;
}

export async function startDaemon(options: DaemonOptions, supervision?: Supervision): Promise<Daemon> {
  const { settings, log, host, counted, timeSlice, nvshareSocketDir, procRoot, findGpus = monitorGpus } = options;
  const paths = socketPaths(options.socketDir);
  const driver = supervision?.driver;
  const cluster = supervision ? supervision.cluster : await findCluster(options);
  const parts = new Parts();
  let status: Daemon['status'];
  try {
    const inventory = driver?.inventory ?? new Inventory(log);
    if (!driver) parts.add(await findGpus(inventory));
    const lock = new LockService(settings, log, options.swapMappedMemory);
    parts.add(() => lock.stop());
    const onStarted = lock.holdBackWhileStarting();
    const { metrics } = options;
    const gpus = (): readonly Gpu[] => inventory.current.gpus;
    const users = counted && new GpuUsers(counted);
    const podUsage = cluster && new PodUsageTracker({ lock, gpus, counted: () => users?.current ?? [] });
    if (metrics) measureDaemon(metrics, lock, gpus);
    if (metrics && options.podMetrics) measurePods(metrics, () => podUsage?.read() ?? []);
    if (cluster) {
      const events = new EventRecorder({ ...cluster, component: 'daemon', instance: cluster.nodeName, metrics });
      parts.add(() => events.stop());
      parts.add(recordPodEvents(lock, (event) => events.record(event)));
    }
    parts.add(inventory.subscribe((found) => lock.setGpus(found.gpus)));
    const adapters = nvshareSocketDir ? nvshareListeners(nvshareSocketDir, { lock, inventory, log, procRoot }) : [];
    parts.add(await serveLock({ paths, lock, log, procRoot, adapters }));
    status = () => ({ ...describeStatus(gpus(), lock.state()), pods: podUsage?.read(), driver: driver?.state });
    const tuning = new Tuning(lock, settings, log);
    parts.add(
      await serveControl(paths, log, {
        status,
        configure: (change) => lock.configure(change),
        reset: () => tuning.reset(),
        release: driver && ((release) => driver.request(release)),
      }),
    );
    if (timeSlice) parts.add(keepSliceLength(timeSlice, inventory, log));
    if (cluster) {
      const pods = watchPods(
        cluster,
        [lock, users, podUsage].filter((each) => each !== undefined),
      );
      parts.add(() => pods.stop());
      // Until the pods are known, counted devices would be offered on a GPU that a group must have to itself.
      if (counted) await Promise.race([pods.synced, sleep(MAX_POD_LIST_WAIT_MS, undefined, { ref: false })]);
      const usage = host?.dra ? undefined : new UsageMonitor(lock, options.usageTiming);
      parts.add(() => usage?.stop());
      const offered = { claimsOnly: host?.dra !== undefined, devicePlugin: host?.devicePlugin };
      parts.add(publishGpuNode(cluster, { inventory, driver, tuning, counted: users, usage, ...offered }));
    }
    // Last to start and first to stop: containers are let in only while the lock is served. And a second daemon,
    // which the sockets turn away, never gets to replace the library.
    const { socketDir } = paths;
    const context = { socketDir, inventory, cluster, counted, users, log };
    if (host) await serveContainers(parts, host, { ...context, exposeClaims: (list) => podUsage?.followClaims(list) });
    onStarted();
    log.info({ socket: paths.lock, gpuCount: inventory.current.gpus.length, ...settings }, 'listening');
  } catch (error) {
    await parts.stop();
    throw error;
  }
  return { stop: () => parts.stop(), isReady: () => parts.isReady(), status };
}
