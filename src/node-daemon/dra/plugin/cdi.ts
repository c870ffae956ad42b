import { createHash } from 'node:crypto';
import type { Gpu } from '../../../model/inventory.js';
import { claimComputeEnv, claimEnv, LIBRARY_ENV, shareEnv } from '../../../model/library-env.js';
import { containerNeeds, withGpus, type ContainerNeeds, type HostLayout } from '../../containers/needs.js';
import { gpuNeeds, routedGpus, type ContainerStack, type GpuRoute } from '../../containers/gpu-route.js';
import { gpuKey } from '../../clients/lock-service.js';
import { DRA_DRIVER } from '../names.js';
import { mainRequest } from './claim.js';
import type { KubeletDevice } from './protocol.js';
import type { ClaimRecord, PreparedDevice } from './record.js';

// A container may have any mix of requests and claims, and the runtime lets the last value of a variable win. So each
// variable and mount here is either the same for all devices, or has a name that is one device's alone.

/** The newest that containerd 1.7 reads. */
const CDI_VERSION = '0.6.0';
const KIND = `${DRA_DRIVER}/claim`;

export interface CdiContext {
  host: HostLayout;
  gpuBy: GpuRoute;
  stack?: ContainerStack;
  /** The node's GPUs now. Their minor numbers can change at a reboot, so no record keeps those. */
  gpus?: () => readonly Gpu[];
}

const cdiName = (uid: string, index: number): string => `${uid}-${index}`;

/** Whoever knows this number can use the claim's memory, so it derives from the UID, which other namespaces cannot read. */
const shareNumber = (name: string): bigint => createHash('sha256').update(name).digest().readBigUInt64BE() >> 1n;

function libraryNeeds({ uuid, share }: PreparedDevice, name: string, host: HostLayout): ContainerNeeds {
  const { env, mounts }: ContainerNeeds = share ? containerNeeds(host) : { env: {}, mounts: [] };
  const id = shareNumber(name);
  if (share) Object.assign(env, claimEnv(id, gpuKey(uuid), share.memory, share.workingSet));
  // No device sets the opposite value, so one claim without swap turns it off for the container, in any order.
  Object.assign(env, shareEnv({ swap: share?.swap }), claimComputeEnv(id, share?.compute));
  // Admin access brings no library, but another claim of the container may.
  env[`${LIBRARY_ENV.assigned}_${id}`] = uuid;
  return { env, mounts };
}

/** `beside` are the claims whose GPUs this claim's variable has to name too. */
export function cdiSpec(record: ClaimRecord, wiring: CdiContext, beside: readonly ClaimRecord[] = []): object {
  const { uid, devices, gpuBy = wiring.gpuBy } = record;
  const { host, stack = {}, gpus } = wiring;
  const podGpus = [...new Set([record, ...beside].flatMap((each) => each.devices.map(({ uuid }) => uuid)))].sort();
  return {
    cdiVersion: CDI_VERSION,
    kind: KIND,
    devices: devices.map((device, index) => {
      const name = cdiName(uid, index);
      const routed = routedGpus(gpuBy === 'env' ? podGpus : [device.uuid], gpus?.() ?? []);
      const needs = withGpus(libraryNeeds(device, name, host), gpuNeeds(routed, gpuBy, stack));
      const containerEdits = {
        env: Object.entries(needs.env).map(([key, value]) => `${key}=${value}`),
        mounts: needs.mounts.map(({ hostPath, containerPath, readOnly }) => ({
          hostPath,
          containerPath,
          options: ['bind', readOnly ? 'ro' : 'rw', 'nosuid', 'nodev'],
        })),
        ...(needs.devices && {
          deviceNodes: needs.devices.map(({ containerPath, permissions }) => ({ path: containerPath, permissions })),
        }),
      };
      return { name, containerEdits };
    }),
  };
}

export function kubeletDevices(record: ClaimRecord, pool: string, wiring: CdiContext): KubeletDevice[] {
  const { uid, devices, gpuBy = wiring.gpuBy } = record;
  return devices.map(({ request, device, shareId, uuid }, index) => ({
    requests: [mainRequest(request)],
    pool,
    device,
    shareId,
    cdiIds: [
      `${KIND}=${cdiName(uid, index)}`,
      ...(gpuNeeds([{ uuid }], gpuBy, wiring.stack ?? {}).cdiDevices ?? []).map(({ name }) => name),
    ],
  }));
}
