import { Option, type Command } from 'commander';
import { parseSchedulerNames } from '../model/scheduler-names.js';
import { formatSize, parseSize } from '../model/size.js';
import { quote, UserError } from '../model/user-error.js';
import {
  DEFAULT_SETTINGS,
  GPU_METHODS,
  MOUNT_SOURCES,
  PRELOAD_METHODS,
  QUALIFIED_PODS,
  type MutationSettings,
} from '../webhook/settings.js';
import { nameOption, parseFlag } from './options.js';

export interface MutationOptions extends Pick<MutationSettings, 'mounts' | 'preload' | 'gpuBy' | 'runtimeClass'> {
  schedulerName: string;
  keepScheduler?: boolean;
  replaceSchedulers?: readonly string[];
  evictForDriverUpgrades?: boolean;
  swapReservation: boolean;
  wholeGpuSwap: number;
  memoryResource?: boolean;
  wholeGpuMemory?: number;
  qualifiedNames?: MutationSettings['qualifiedNames'];
  /** False after --no-tolerate. */
  tolerate: readonly string[] | false;
}

const TAINT_KEY =
  /^(?:(?=[^/]{1,253}\/)[a-z\d](?:[a-z\d-]*[a-z\d])?(?:\.[a-z\d](?:[a-z\d-]*[a-z\d])?)*\/)?[A-Za-z\d](?:[\w.-]{0,61}[A-Za-z\d])?$/;

/** The API server would refuse every sharing pod for one bad key. */
function parseTaintKeys(text: string): string[] {
  const keys = text.split(',').map((key) => key.trim());
  const bad = keys.find((key) => !TAINT_KEY.test(key));
  if (bad === undefined) return keys;
  throw new UserError(`has ${quote(bad)}, which is not a taint's key; write keys alone, such as nvidia.com/gpu,sku`);
}

/** The flags that say how the webhook mutates pods. */
export function addMutationOptions(command: Command): Command {
  const { schedulerName, wholeGpuSwap, mounts, preload, gpuBy, tolerate } = DEFAULT_SETTINGS;
  return command
    .addOption(nameOption('--scheduler-name <name>', 'scheduler that calls the extender').default(schedulerName))
    .addOption(
      new Option(
        '--keep-scheduler',
        "leave schedulerName alone: the cluster's own scheduler calls the extender",
      ).conflicts('schedulerName'),
    )
    .option('--replace-schedulers <names>', 'other schedulers to take sharing pods from, separated by commas', (text) =>
      parseFlag('--replace-schedulers', text, parseSchedulerNames),
    )
    .addOption(
      new Option('--whole-gpu-swap <size>', 'host memory to add per GPU for a pod that declares no GPU memory')
        .argParser((text) => parseFlag('--whole-gpu-swap', text, parseSize))
        .default(wholeGpuSwap, formatSize(wholeGpuSwap)),
    )
    .option('--no-swap-reservation', 'add no host memory for swap')
    .option('--memory-resource', "add each pod's GPU memory as the resource gpubaton.io/memory, for quotas")
    .addOption(
      new Option(
        '--whole-gpu-memory <size>',
        'what a whole GPU counts for in that resource (default: --whole-gpu-swap)',
      ).argParser((text) => parseFlag('--whole-gpu-memory', text, parseSize)),
    )
    .addOption(
      new Option('--mounts <source>', 'who mounts the library and the socket').choices(MOUNT_SOURCES).default(mounts),
    )
    .addOption(
      new Option('--preload <way>', "load the library by LD_PRELOAD, or by the device plugin's /etc/ld.so.preload")
        .choices(PRELOAD_METHODS)
        .default(preload),
    )
    .addOption(
      new Option(
        '--gpu-by <way>',
        "give GPUs by NVIDIA_VISIBLE_DEVICES, by the extender's CDI annotations, or from the device plugin",
      )
        .choices(GPU_METHODS)
        .default(gpuBy),
    )
    .addOption(nameOption('--runtime-class <name>', 'runtime class for pods that have none'))
    .addOption(
      new Option(
        '--qualified-names <pods>',
        'pods that name GPUs as CDI devices where nodes support it (default: single-gpu with --runtime-class, else none)',
      ).choices(QUALIFIED_PODS),
    )
    .addOption(
      new Option('--tolerate <keys>', 'NoSchedule taints that sharing pods tolerate, separated by commas')
        .argParser((text) => parseFlag('--tolerate', text, parseTaintKeys))
        .default(tolerate, tolerate.join(',')),
    )
    .option('--no-tolerate', 'add no toleration')
    .option('--evict-for-driver-upgrades', 'add nvidia.com/gpu: 0, so that the GPU Operator evicts sharing pods too');
}

export function mutationSettings(options: MutationOptions): MutationSettings {
  return {
    schedulerName: options.keepScheduler ? undefined : options.schedulerName,
    replaceSchedulers: options.replaceSchedulers,
    reserveSwap: options.swapReservation,
    wholeGpuSwap: options.wholeGpuSwap,
    memoryResource: options.memoryResource,
    wholeGpuMemory: options.wholeGpuMemory,
    mounts: options.mounts,
    preload: options.preload,
    gpuBy: options.gpuBy,
    runtimeClass: options.runtimeClass,
    qualifiedNames: options.qualifiedNames ?? (options.runtimeClass === undefined ? 'none' : 'single-gpu'),
    tolerate: options.tolerate || [],
    evictForDriverUpgrades: options.evictForDriverUpgrades,
  };
}
