import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import { CLAIM_ROUTES, DEFAULT_SHARING, type ClaimRoute, type DraOptions } from '../node-daemon/dra/options.js';
import type { ContainerStack } from '../node-daemon/containers/gpu-route.js';
import { countOf, nameOption, parseDirectory, parseFlag } from './options.js';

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

const DRA_FLAGS = {
  cdiDir: '--cdi-dir',
  draGpuBy: '--dra-gpu-by',
  runtimeClass: '--runtime-class',
  maxOversubscription: '--max-oversubscription',
  maxActivity: '--max-activity',
  draReplicas: '--dra-replicas',
};

function parseMultiple(text: string): number {
  const multiple = Number(/^(\d+(?:\.\d+)?)x?$/.exec(text.trim())?.[1]);
  if (multiple >= 1 && multiple <= 1000) return multiple;
  throw new UserError("is not a multiple of a GPU's memory; write a number from 1 to 1000, such as 2.5");
}

/** Below 100, one claim that is always busy could not have an empty GPU. */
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
    .option(
      '--cdi-dir <dir>',
      'directory in which the container runtime finds CDI specs',
      (text) => parseFlag(DRA_FLAGS.cdiDir, text, parseDirectory),
      '/var/run/cdi',
    )
    .option(
      '--max-oversubscription <multiple>',
      'most memory that claims may have on a GPU, as a multiple of its size',
      (text) => parseFlag(DRA_FLAGS.maxOversubscription, text, parseMultiple),
      maxOversubscription,
    )
    .option(
      '--max-activity <percent>',
      'most activity that the claims on a GPU may add up to',
      (text) => parseFlag(DRA_FLAGS.maxActivity, text, parseActivity),
      maxActivity,
    )
    .option(
      '--dra-replicas <count>',
      'claims per GPU where the cluster has no consumable capacity',
      (text) => parseFlag(DRA_FLAGS.draReplicas, text, parseReplicas),
      replicas,
    );
}

export function draOptions(flags: DraFlags, command: Command, stack: ContainerStack): DraOptions | undefined {
  if (!flags.dra) {
    const stray = Object.entries(DRA_FLAGS).find(([key]) => command.getOptionValueSource(key) === 'cli');
    if (stray) throw new UserError(`${stray[1]} has no effect without --dra; add that, or leave it out`);
    return undefined;
  }
  if (flags.devicePlugin) throw new UserError('--dra and --device-plugin would offer each GPU twice; choose one');
  const { kubeletDir, cdiDir, preloadFile, maxOversubscription, maxActivity, draReplicas: replicas } = flags;
  return {
    kubeletDir,
    cdiDir,
    gpuBy: flags.draGpuBy,
    stack,
    runtimeClass: flags.runtimeClass,
    preloadFile,
    sharing: { maxOversubscription, maxActivity, replicas },
  };
}
