import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import { DEVICE_NAMES, findContainerStack, type StackSettings } from '../node-daemon/containers/stack.js';
import { DEFAULT_CDI_KIND, DEFAULT_DRIVER_DIR } from '../node-daemon/containers/gpu-route.js';
import { SLOT_ROUTES, type DevicePluginOptions, type HostOptions } from '../node-daemon/options.js';
import { draOptions, type DraFlags } from './daemon-dra-options.js';
import { countOf, parseDirectory, parseFlag } from './options.js';

export interface HostFlags extends Omit<DevicePluginOptions, 'stack'>, StackSettings, DraFlags {
  libraryDir?: string;
}

const MAX_SLOTS_PER_GPU = 1000;
const SLOT_FLAGS = { slotsPerGpu: '--slots-per-gpu', slotGpusBy: '--slot-gpus-by' };
const PLUGIN_FLAGS = {
  kubeletDir: '--kubelet-dir',
  ...SLOT_FLAGS,
  preloadFile: '--no-preload-file',
  cdiKind: '--cdi-kind',
  deviceNames: '--device-names',
  driverDir: '--driver-dir',
};

const parseSlots = countOf('slots', MAX_SLOTS_PER_GPU);

function parseCdiKind(text: string): string {
  if (/^[a-z](?:[\w.-]*[a-z\d])?\/[a-z](?:[\w.-]*[a-z\d])?$/i.test(text)) return text;
  throw new UserError(`is not a CDI kind; write a vendor and a class, such as ${DEFAULT_CDI_KIND}`);
}

export function addHostOptions(command: Command): Command {
  const directory = (flag: string) => (text: string) => parseFlag(flag, text, parseDirectory);
  const slots = (text: string): number => parseFlag('--slots-per-gpu', text, parseSlots);
  return command
    .option('--library-dir <dir>', 'directory to install the library in, for containers', directory('--library-dir'))
    .option('--device-plugin', 'offer gpubaton.io/gpu to the kubelet')
    .option(
      '--kubelet-dir <dir>',
      "the kubelet's directory, which holds the sockets of its plugins",
      directory('--kubelet-dir'),
      '/var/lib/kubelet',
    )
    .option('--slots-per-gpu <count>', 'how much gpubaton.io/gpu each GPU adds; a container takes one', slots, 40)
    .option(
      '--cdi-kind <kind>',
      "the kind of the node's CDI spec that names GPUs by UUID",
      (text) => parseFlag('--cdi-kind', text, parseCdiKind),
      DEFAULT_CDI_KIND,
    )
    .addOption(
      new Option('--device-names <form>', "how NVIDIA's runtime wants GPUs named in NVIDIA_VISIBLE_DEVICES")
        .choices(DEVICE_NAMES)
        .default('auto'),
    )
    .addOption(
      new Option('--slot-gpus-by <way>', "give every sharing container all of the node's GPUs in this way").choices(
        SLOT_ROUTES,
      ),
    )
    .option(
      '--driver-dir <dir>',
      "the node's folder with the driver, for device-nodes",
      directory('--driver-dir'),
      DEFAULT_DRIVER_DIR,
    )
    .option('--no-preload-file', 'do not mount /etc/ld.so.preload into containers');
}

export function hostOptions(flags: HostFlags, command: Command): HostOptions | undefined {
  const { libraryDir, devicePlugin, kubeletDir, slotsPerGpu, slotGpusBy, preloadFile } = flags;
  const stack = findContainerStack(flags);
  const dra = draOptions(flags, command, stack);
  if (!devicePlugin) {
    const unused = dra ? SLOT_FLAGS : PLUGIN_FLAGS;
    const stray = Object.entries(unused).find(([key]) => command.getOptionValueSource(key) === 'cli');
    if (stray) {
      const needed = stray[0] in SLOT_FLAGS ? '--device-plugin' : '--device-plugin or --dra';
      throw new UserError(`${stray[1]} has no effect without ${needed}; add that, or leave it out`);
    }
    if (!dra) return libraryDir === undefined ? undefined : { libraryDir };
  }
  if (libraryDir === undefined) {
    const flag = dra ? '--dra' : '--device-plugin';
    throw new UserError(`${flag} mounts the library into containers; say where to keep it with --library-dir`);
  }
  return dra
    ? { libraryDir, dra }
    : { libraryDir, devicePlugin: { kubeletDir, slotsPerGpu, slotGpusBy, preloadFile, stack } };
}
