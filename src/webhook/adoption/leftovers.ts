import { isRecord } from '../../files/values.js';
import { ADOPT_LABEL, type Annotations } from '../../model/names.js';
import { quote } from '../../model/user-error.js';
import { allContainers, type Container, type PodSpec } from '../pod.js';
import { EQUIVALENTS, namesAskedBy } from './foreign.js';

const BY_UUID = 'a pod cannot choose GPUs by UUID; use gpubaton.io/gpu-model or node affinity';
const PLACEMENT = "the extender's policy places the pod, without regard to topology";
const QUEUES = 'gpubaton has no queues; use a ResourceQuota or Kueue';

/** Annotations and labels that ask for something that gpubaton lacks, each with the reason. */
const NO_EQUIVALENT: readonly [RegExp, string][] = [
  [/^nvidia\.com\/(?:no)?use-gpuuuid$/, BY_UUID],
  [/^(?:nvidia\.com\/numa-bind|hami\.io\/(?:node|gpu)-scheduler-policy|kai\.scheduler\/topology.*)$/, PLACEMENT],
  [/^(?:nvidia\.com\/vgpu-mode|volcano\.sh\/vgpu-mode|mps)$/, 'the pod takes turns on the GPU, with no MIG or MPS'],
  [/^(?:kai\.scheduler|runai)\/queue$/, QUEUES],
  [/^kai\.scheduler\/(?:batch-min-member|subgroup-name)$/, 'for ranks of one job, use gpubaton.io/group'],
  [/^gpu-sm-(?:percentage|cores)$/, 'to cap GPU time, use gpubaton.io/compute'],
  [/^[a-z.]+\/(?:no)?use-[a-z]+-?(?:type|uuid)$/, "it chooses among another system's devices"],
];
const HAMI_VARIABLE = /^(?:CUDA_DEVICE_(?:MEMORY|SM)_LIMIT(?:_\d+)?|CUDA_DISABLE_CONTROL|GPU_CORE_UTILIZATION_POLICY)$/;
const OTHER_VENDOR =
  /^(?:amd\.com\/gpu|gpu\.intel\.com\/|habana\.ai\/|huawei\.com\/Ascend|(?:cambricon\.com|hygon\.com|iluvatar\.ai|mthreads\.com|metax-tech\.com|enflame\.com)\/)/;

function keyWarning(key: string): string[] {
  const ours = EQUIVALENTS.get(key);
  const reason = ours
    ? `write ${ours}, or label the namespace ${ADOPT_LABEL}=true`
    : NO_EQUIVALENT.find(([pattern]) => pattern.test(key))?.[1];
  return reason ? [`${quote(key)} has no effect on a sharing pod: ${reason}`] : [];
}

function containerWarnings(container: Container): string[] {
  const variables = (container.env ?? []).map(({ name }) => name).filter((name) => HAMI_VARIABLE.test(name));
  const devices = namesAskedBy(container).filter((name) => OTHER_VENDOR.test(name));
  return [
    ...variables.map((name) => `${name} has no effect, since only HAMi's library reads it`),
    ...devices.map((name) => `${quote(name)} is left to its own plugin, since gpubaton shares only NVIDIA's GPUs`),
  ].map((warning) => `container ${quote(container.name)}: ${warning}`);
}

/** Names what a sharing pod still says to other systems, which its author may expect to hold. */
export function leftoverWarnings(metadata: unknown, annotations: Annotations, spec: PodSpec): string[] {
  const labels = isRecord(metadata) && isRecord(metadata.labels) ? metadata.labels : {};
  const keys = Object.keys({ ...annotations, ...labels });
  return [...keys.flatMap(keyWarning), ...allContainers(spec).flatMap(containerWarnings)];
}
