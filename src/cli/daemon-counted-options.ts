import { Option, type Command } from 'commander';
import {
  COUNTED_RESOURCES,
  MAX_REPLICAS,
  NVSHARE_RESOURCE,
  TIME_SLICES,
  type CountedOptions,
  type TimeSlice,
} from '../node-daemon/counted/options.js';
import { GPU_ROUTES, type GpuRoute } from '../node-daemon/containers/gpu-route.js';
import { hasNoEffect, refuseFlags } from './daemon-options.js';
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
      new Option('--without-library <resource...>', 'resources whose containers get no library').choices(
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
  const [NVSHARE, SLICING] = ['--nvshare-resource', '--time-slicing-config'];
  const [nvshare, slicing] = [flags.nvshareResource, flags.timeSlicingConfig !== undefined];
  if (!flags.devicePlugin) refuseFlags(command, [NVSHARE, SLICING], '--device-plugin');
  if (!nvshare) refuseFlags(command, ['--nvshare-virtual-devices'], NVSHARE);
  if (!slicing) refuseFlags(command, ['--time-slicing-default', '--no-time-slicing-labels'], SLICING);
  if (!nvshare && !slicing) refuseFlags(command, ['--counted-gpu-by'], `${NVSHARE} or ${SLICING}`);
  for (const resource of flags.withoutLibrary ?? []) {
    const [isOffered, needed] = resource === NVSHARE_RESOURCE ? [nvshare, NVSHARE] : [slicing, SLICING];
    if (!isOffered) throw hasNoEffect(`--without-library ${resource}`, needed);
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
