// `gpubaton ctl --release-gpus` and `--resume-gpus`, for this machine and for a cluster's nodes.
import { setTimeout as sleep } from 'node:timers/promises';
import type { KubeClient } from '../../kube/client.js';
import type { DriverState } from '../../model/driver-state.js';
import type { ControlClient } from './local.js';
import { changeNodes, NO_ANSWER, type ApplyResult, type NodeTuning, type Targets } from './tune-nodes.js';

const POLL_MS = 100;

/** For a daemon that has taken the request. */
function outcomeOf(release: boolean, driver: DriverState | undefined): ApplyResult {
  if (release) {
    return driver?.state === 'released'
      ? {
          result: 'applied',
          detail: 'the daemon has closed NVML; programs that use the GPUs still have the driver open',
        }
      : { result: 'stored', detail: `the daemon has yet to close NVML (${driver?.reason ?? 'no cause known'})` };
  }
  if (!driver) return { result: 'applied', detail: 'the daemon has its GPUs' };
  const state = driver.state === 'waiting' ? 'the daemon waits for the driver' : 'the GPUs stay released';
  return { result: 'stored', detail: `${state}: ${driver.reason}` };
}

/** Waits until the daemon has closed NVML, or has its GPUs again. */
export async function releaseLocally(daemon: ControlClient, release: boolean, timeoutMs: number): Promise<ApplyResult> {
  const deadline = performance.now() + timeoutMs;
  let outcome = outcomeOf(release, (await daemon.release(release)).driver);
  while (outcome.result === 'stored' && performance.now() < deadline) {
    await sleep(POLL_MS);
    // A daemon that needs a new container is away for a moment.
    const status = await daemon.status().catch(() => undefined);
    if (status) outcome = outcomeOf(release, status.driver);
  }
  return outcome;
}

/** The same, through each GPUNode's `spec.releaseGpus`. */
export function releaseNodes(client: KubeClient, release: boolean, targets: Targets): Promise<NodeTuning[]> {
  return changeNodes(client, targets, {
    spec: { releaseGpus: release || null },
    dropped: ({ spec }) => (release && !spec?.releaseGpus ? 'spec.releaseGpus' : undefined),
    outcomeOf: ({ status: { driver } }) =>
      (driver?.releaseGpus ?? false) === release ? outcomeOf(release, driver) : NO_ANSWER,
  });
}
