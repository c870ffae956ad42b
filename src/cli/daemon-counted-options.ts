import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import {
  COUNTED_RESOURCES,
  MAX_REPLICAS,
  NVSHARE_RESOURCE,
  TIME_SLICES,
  type CountedOptions,
  type TimeSlice,
} from '../node-daemon/counted/options.js';
import { GPU_ROUTES, type GpuRoute } from '../node-daemon/containers/gpu-route.js';
import { countOf, parseFlag } from './options.js';

export interface CountedFlags {
  devicePlugin?: boolean;
  nvshareResource?: boolean;
  nvshareVirtualDevices: string;
  timeSlicingConfig?: string;
  timeSlicingDefault?: string;
  timeSlicingLabels: boolean;
  withoutLibrary?: string[];
  countedGpuBy?: GpuRoute;
  timeSlice?: TimeSlice;
}

const VIRTUAL_DEVICES_ENV = 'NVSHARE_VIRTUAL_DEVICES';

const parseDevices = countOf('devices', MAX_REPLICAS);

export function addCountedOptions(command: Command): Command {
  return command
    .option('--nvshare-resource', `offer ${NVSHARE_RESOURCE} to the kubelet`)
    .addOption(
      new Option('--nvshare-virtual-devices <count>', `how much ${NVSHARE_RESOURCE} each GPU adds`)
        .env(VIRTUAL_DEVICES_ENV)
        .default('10', '10'),
    )
    .option('--time-slicing-config <path>', "offer nvidia.com/gpu by NVIDIA's config file, or a directory of them")
    .option('--time-slicing-default <name>', "the directory's file for a node whose label names none")
    .option('--no-time-slicing-labels', "do not write NVIDIA's sharing labels on the node")
    .addOption(
      new Option('--without-library <resource...>', 'give containers with these the GPU alone').choices(
        COUNTED_RESOURCES,
      ),
    )
    .addOption(
      new Option(
        '--counted-gpu-by <way>',
        "how a counted GPU reaches its container; else as NVIDIA's config file says, else env",
      ).choices(GPU_ROUTES),
    )
    .addOption(new Option('--time-slice <length>', "set the driver's time slice on each GPU").choices(TIME_SLICES));
}

function refuseStrayFlags(flags: CountedFlags, command: Command): void {
  const isGiven = (key: keyof CountedFlags): boolean => command.getOptionValueSource(key) === 'cli';
  const needs = (flag: string, isUsed: boolean, other: string, hasOther: boolean): void => {
    if (isUsed && !hasOther) throw new UserError(`${flag} has no effect without ${other}; add that, or leave it out`);
  };
  const [plugin, nvshare, slicing] = [
    isGiven('devicePlugin'),
    isGiven('nvshareResource'),
    isGiven('timeSlicingConfig'),
  ];
  needs('--nvshare-resource', nvshare, '--device-plugin', plugin);
  needs('--time-slicing-config', slicing, '--device-plugin', plugin);
  needs('--nvshare-virtual-devices', isGiven('nvshareVirtualDevices'), '--nvshare-resource', nvshare);
  needs('--time-slicing-default', isGiven('timeSlicingDefault'), '--time-slicing-config', slicing);
  needs('--no-time-slicing-labels', isGiven('timeSlicingLabels'), '--time-slicing-config', slicing);
  needs('--counted-gpu-by', isGiven('countedGpuBy'), '--nvshare-resource or --time-slicing-config', nvshare || slicing);
  for (const resource of flags.withoutLibrary ?? []) {
    if (resource === NVSHARE_RESOURCE) needs(`--without-library ${resource}`, true, '--nvshare-resource', nvshare);
    else needs(`--without-library ${resource}`, true, '--time-slicing-config', slicing);
  }
}

export function countedOptions(flags: CountedFlags, command: Command): CountedOptions | undefined {
  refuseStrayFlags(flags, command);
  const { nvshareResource, timeSlicingConfig: path, withoutLibrary = [] } = flags;
  if (!nvshareResource && path === undefined) return undefined;
  const fromEnv = command.getOptionValueSource('nvshareVirtualDevices') === 'env';
  const source = fromEnv ? VIRTUAL_DEVICES_ENV : '--nvshare-virtual-devices';
  return {
    nvshareDevices: nvshareResource ? parseFlag(source, flags.nvshareVirtualDevices, parseDevices) : undefined,
    timeSlicing:
      path === undefined
        ? undefined
        : { path, defaultName: flags.timeSlicingDefault, writeLabels: flags.timeSlicingLabels },
    withoutLibrary,
    gpuBy: flags.countedGpuBy,
  };
}
