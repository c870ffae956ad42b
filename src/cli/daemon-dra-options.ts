import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import { CLAIM_ROUTES, DEFAULT_SHARING, type ClaimRoute, type DraOptions } from '../node-daemon/dra/options.js';
import type { ContainerStack } from '../node-daemon/containers/gpu-route.js';
import { refuseFlags } from './daemon-options.js';
import { countOf, nameOption, parseDirectory, parsedOption } from './options.js';

export interface DraFlags {
  dra?: boolean;
  devicePlugin?: boolean;
  kubeletDir: string;
  preloadFile: boolean;
  cdiDir: string;
  draGpuBy: ClaimRoute;
  runtimeClass?: string;
  maxOversubscription: number;
  maxActivity: number;
  draReplicas: number;
}

const DRA_FLAGS = [
  '--cdi-dir',
  '--dra-gpu-by',
  '--runtime-class',
  '--max-oversubscription',
  '--max-activity',
  '--dra-replicas',
];

function parseMultiple(text: string): number {
  const multiple = Number(/^(\d+(?:\.\d+)?)x?$/.exec(text.trim())?.[1]);
  if (multiple >= 1 && multiple <= 1000) return multiple;
  throw new UserError("is not a multiple of a GPU's memory; write a number from 1 to 1000, such as 2.5");
}

/** A limit below 100 would refuse an always-busy claim even on an empty GPU. */
function parseActivity(text: string): number {
  const percent = Number(/^(\d+)%?$/.exec(text.trim())?.[1]);
  if (percent >= 100 && percent <= 100_000) return percent;
  throw new UserError('is not a sum of activities; write a whole percentage from 100 to 100000, such as 300');
}

const parseReplicas = countOf('replicas', 1000);

export function addDraOptions(command: Command): Command {
  const { maxOversubscription, maxActivity, replicas } = DEFAULT_SHARING;
  return command
    .option('--dra', 'offer the GPUs to ResourceClaims')
    .addOption(
      new Option('--dra-gpu-by <way>', "how a claim's GPU reaches its containers").choices(CLAIM_ROUTES).default('cdi'),
    )
    .addOption(nameOption('--runtime-class <name>', "class of NVIDIA's runtime, whose pods' claims need no CDI spec"))
    .addOption(parsedOption('--cdi-dir <dir>', "the runtime's CDI spec directory", parseDirectory, '/var/run/cdi'))
    .addOption(
      parsedOption(
        '--max-oversubscription <multiple>',
        "limit on a GPU's claimed memory, as a multiple of its size",
        parseMultiple,
        maxOversubscription,
      ),
    )
    .addOption(
      parsedOption('--max-activity <percent>', "limit on a GPU's total claimed activity", parseActivity, maxActivity),
    )
    .addOption(
      parsedOption('--dra-replicas <count>', 'claims per GPU without consumable capacity', parseReplicas, replicas),
    );
}

export function draOptions(flags: DraFlags, command: Command, stack: ContainerStack): DraOptions | undefined {
  if (!flags.dra) {
    refuseFlags(command, DRA_FLAGS, '--dra');
    return undefined;
  }
  if (flags.devicePlugin) throw new UserError('--dra and --device-plugin would offer each GPU twice; choose one');
  const { kubeletDir, cdiDir, draGpuBy: gpuBy, runtimeClass, preloadFile, maxOversubscription, maxActivity } = flags;
  const sharing = { maxOversubscription, maxActivity, replicas: flags.draReplicas };
  return { kubeletDir, cdiDir, gpuBy, stack, runtimeClass, preloadFile, sharing };
}
