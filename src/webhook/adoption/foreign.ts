// The names by which pods ask other systems for GPUs.
import { REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { parseQuantity } from '../../model/quantity.js';
import type { Container } from '../pod.js';

export const NVIDIA_GPU = 'nvidia.com/gpu';

export const HAMI_RESOURCES = {
  memory: 'nvidia.com/gpumem',
  percentage: 'nvidia.com/gpumem-percentage',
  cores: 'nvidia.com/gpucores',
} as const;
export const HAMI_PRIORITY = 'nvidia.com/priority';
export const HAMI_MODELS = { wanted: 'nvidia.com/use-gputype', excluded: 'nvidia.com/nouse-gputype' } as const;

export const KAI = {
  fraction: 'gpu-fraction',
  memory: 'gpu-memory',
  devices: 'gpu-fraction-num-devices',
  container: 'gpu-fraction-container-name',
} as const;
/** KAI's amounts that ask for nothing. */
export const NO_AMOUNT = ['', '0'];

/** These schedulers serve the requests that adoption replaces, and never call the extender. */
export const SHARERS_SCHEDULERS = ['hami-scheduler', 'kai-scheduler'];

/** The annotations that adoption translates, each with its equivalent. */
export const EQUIVALENTS = new Map<string, string>([
  [HAMI_MODELS.wanted, KEYS.gpuModel],
  [HAMI_MODELS.excluded, KEYS.gpuModel],
  [KAI.fraction, KEYS.memory],
  [KAI.memory, KEYS.memory],
  [KAI.devices, KEYS.gpus],
  [KAI.container, KEYS.containers],
]);

/** MIG instances, and other sharers' parts of NVIDIA GPUs. The API server reads the pattern too, so it has no backslash. */
export const UNTRANSLATED_RESOURCE =
  /^(nvidia[.]com[/](mig-|gpu[.]|vgpu)|nvshare[.]com[/]gpu$|(aliyun[.]com|volcano[.]sh|koordinator[.]sh|elasticgpu[.]io|(tke[.]cloud[.])?tencent[.]com)[/]([vq]?gpu|vcuda))/;

/** Their device plugins hand out a GPU of their own choosing, which the extender would not have counted. */
export const isOtherGpuResource = (name: string): boolean =>
  name.startsWith(NVIDIA_GPU) || name === HAMI_PRIORITY || UNTRANSLATED_RESOURCE.test(name);

/** Limits win over requests, and zeros are included. */
export const amountsOf = ({ resources }: Container): Record<string, string | number> => ({
  ...resources?.requests,
  ...resources?.limits,
});

export const namesAskedBy = (container: Container): string[] =>
  Object.entries(amountsOf(container)).flatMap(([name, amount]) => (parseQuantity(amount) === 0n ? [] : name));
