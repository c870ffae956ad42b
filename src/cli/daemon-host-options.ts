import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import { DEVICE_NAMES, findContainerStack, type StackSettings } from '../node-daemon/containers/stack.js';
import { DEFAULT_CDI_KIND, DEFAULT_DRIVER_DIR } from '../node-daemon/containers/gpu-route.js';
import { SLOT_ROUTES, type DevicePluginOptions, type HostOptions } from '../node-daemon/options.js';
import { draOptions, type DraFlags } from './daemon-dra-options.js';
import { refuseFlags } from './daemon-options.js';
import { countOf, parseDirectory, parsedOption } from './options.js';

export interface HostFlags extends Omit<DevicePluginOptions, 'stack'>, StackSettings, DraFlags {
  libraryDir?: string;
}

const MAX_SLOTS_PER_GPU = 1000;
const SLOT_FLAGS = ['--slots-per-gpu', '--slot-gpus-by'];
const CONTAINER_FLAGS = ['--kubelet-dir', '--no-preload-file', '--cdi-kind', '--device-names', '--driver-dir'];

const parseSlots = countOf('slots', MAX_SLOTS_PER_GPU);

function parseCdiKind(text: string): string {
  if (/^[a-z](?:[\w.-]*[a-z\d])?\/[a-z](?:[\w.-]*[a-z\d])?$/i.test(text)) return text;
  throw new UserError(`is not a CDI kind; write a vendor and a class, such as ${DEFAULT_CDI_KIND}`);
}

export function addHostOptions(command: Command): Command {
  return command
    .addOption(parsedOption('--library-dir <dir>', 'where to install the library, for containers', parseDirectory))
    .option('--device-plugin', 'offer gpubaton.io/gpu to the kubelet')
    .addOption(parsedOption('--kubelet-dir <dir>', "the kubelet's root directory", parseDirectory, '/var/lib/kubelet'))
    .addOption(
      parsedOption('--slots-per-gpu <count>', 'gpubaton.io/gpu per GPU; a container takes one', parseSlots, 40),
    )
    .addOption(
      parsedOption('--cdi-kind <kind>', 'kind of the CDI spec that names GPUs by UUID', parseCdiKind, DEFAULT_CDI_KIND),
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
    .addOption(
      parsedOption(
        '--driver-dir <dir>',
        "the node's folder with the driver, for device-nodes",
        parseDirectory,
        DEFAULT_DRIVER_DIR,
      ),
    )
    .option('--no-preload-file', 'do not mount /etc/ld.so.preload into containers');
}

export function hostOptions(flags: HostFlags, command: Command): HostOptions | undefined {
  const { libraryDir, devicePlugin, kubeletDir, slotsPerGpu, slotGpusBy, preloadFile } = flags;
  const stack = findContainerStack(flags);
  const dra = draOptions(flags, command, stack);
  if (!devicePlugin) {
    refuseFlags(command, SLOT_FLAGS, '--device-plugin');
    if (!dra) refuseFlags(command, CONTAINER_FLAGS, '--device-plugin or --dra');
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
