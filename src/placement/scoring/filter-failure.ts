import { isReleased } from '../../model/driver-state.js';
import { formatPercent } from '../../model/fraction.js';
import { CONTEXT_MEMORY, usableBytes } from '../../model/inventory.js';
import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { formatSize, GiB, MiB } from '../../model/size.js';
import { quote } from '../../model/user-error.js';
import { isLasting, type Judge, type Obstacle } from './scorer.js';
import { memoryOn, type GpuLoad } from '../cache/gpu-load.js';
import type { NodeVerdict } from './node-fit.js';

// kube-scheduler counts nodes by equal wording and prints the count first. So the numbers here are those of the
// pod and of the limit, never a node's present use.

export interface Refusal {
  reason: string;
  /** No pod's leaving would help. */
  lasting: boolean;
}

/** In every refusal that a change in the cluster can lift. */
const MARK = 'shared GPU';

export function quotesRefusal(schedulerMessage: string | undefined): boolean {
  return schedulerMessage?.includes(MARK) ?? false;
}

/** A "16 GB" card has a little less, which rounding would hide. The result can be typed as a request. */
function exactSize(bytes: number): string {
  return bytes % GiB === 0 ? formatSize(bytes) : `${Math.floor(bytes / MiB)}Mi`;
}

export function describeObstacle({ request, policy }: Judge, load: GpuLoad, obstacle: Obstacle): string {
  const { gpu } = load;
  const size = exactSize(gpu.memoryBytes);
  const room = gpu.reservedBytes ? `the ${exactSize(usableBytes(gpu))} that the driver leaves of ${size}` : size;
  const more = `${formatSize(memoryOn(gpu, request))} more`;
  switch (obstacle) {
    case 'unhealthy':
      return isReleased(gpu) ? 'the GPU is released for maintenance' : 'the GPU is unhealthy';
    case 'model':
      return `the model is not ${request.models.map(quote).join(' or ')}`;
    case 'size': {
      const key = request.memory === undefined ? KEYS.workingSet : KEYS.memory;
      const asked = formatSize(request.memory ?? request.workingSet ?? 0);
      return `${asked} is more than the GPU's ${size}: lower ${key} to that`;
    }
    case 'exclusive':
      return "the GPU's compute mode is EXCLUSIVE_PROCESS and it has a tenant";
    case 'tenants':
      return `the number of tenants would pass ${policy.maxTenantsPerGpu}`;
    case 'contexts':
      return `another CUDA context of ${formatSize(CONTEXT_MEMORY)} would not fit in ${room}`;
    case 'swap':
      return `${more} and a CUDA context would not fit in ${room} and ${gpu.managedMemory ? 'the policy forbids swapping' : 'the GPU cannot swap'}`;
    case 'declared':
      return `${more} would take declared memory past ${policy.maxOversubscription} times the GPU's ${size}`;
    case 'policyRisk':
      return `thrash risk would pass the policy's ${formatPercent(policy.maxThrashRisk)}`;
    case 'ownRisk':
      return `thrash risk would pass this pod's ${formatPercent(request.maxThrashRisk ?? 1)}`;
    case 'residentRisk':
      return `thrash risk would pass another pod's ${formatPercent(load.riskCeiling)}`;
  }
}

/** The obstacles that each judge has had worded. A full cluster has the same few on every GPU. */
const worded = new WeakMap<Judge, { obstacle: Obstacle; load: GpuLoad; text: string }[]>();

/** Whether `describeObstacle` reads the same of both. */
function areAlike(obstacle: Obstacle, one: GpuLoad, other: GpuLoad): boolean {
  if (obstacle === 'unhealthy') return isReleased(one.gpu) === isReleased(other.gpu);
  if (obstacle === 'residentRisk') return one.riskCeiling === other.riskCeiling;
  return (['memoryBytes', 'reservedBytes', 'managedMemory'] as const).every((key) => one.gpu[key] === other.gpu[key]);
}

function describeOnce(judge: Judge, load: GpuLoad, obstacle: Obstacle): string {
  const known = worded.get(judge) ?? [];
  const same = known.find((each) => each.obstacle === obstacle && areAlike(obstacle, each.load, load));
  if (same) return same.text;
  const text = describeObstacle(judge, load, obstacle);
  worded.set(judge, [...known, { obstacle, load, text }]);
  return text;
}

export function describeRefusal(judge: Judge, { gpus }: NodeVerdict): Refusal {
  const wanted = judge.request.gpus;
  if (gpus.length === 0) return { reason: `node(s) had no ${MARK}`, lasting: true };
  if (gpus.length < wanted) return { reason: `node(s) had fewer than ${wanted} ${MARK}s`, lasting: true };
  const causes = new Set<string>();
  for (const { load, obstacle } of gpus) if (obstacle) causes.add(describeOnce(judge, load, obstacle));
  const lack = wanted === 1 ? `no suitable ${MARK}` : `fewer than ${wanted} suitable ${MARK}s`;
  return {
    reason: `node(s) had ${lack} (${[...causes].sort().join('; ')})`,
    lasting: gpus.filter(({ obstacle }) => !isLasting(obstacle)).length < wanted,
  };
}

export function invalidRequest(errors: string[]): Refusal {
  return { reason: `node(s) could not read the pod's request (${errors.join('; ')})`, lasting: true };
}

export function boundElsewhere(node: string): Refusal {
  return { reason: `node(s) had to wait for the outcome of a bind to a ${MARK} of ${node}`, lasting: true };
}
