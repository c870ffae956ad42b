import type { Command } from 'commander';
import { parseCompute } from '../model/compute.js';
import type { Sizes } from '../model/percentage.js';
import { formatPortion, parsePortion, type Portion } from '../model/portion.js';
import { UserError } from '../model/user-error.js';
import type { RunOptions } from '../tools/run/run.js';
import { socketDirOption } from './daemon-options.js';
import { parsedOption } from './options.js';

type RunFlags = Omit<RunOptions, keyof Sizes> & { memory?: Portion; workingSet?: Portion };

async function run(command: string, args: string[], flags: RunFlags): Promise<void> {
  const { memory, workingSet, swap, singleOversub } = flags;
  if (swap === false && (workingSet ?? singleOversub) !== undefined) {
    const flag = workingSet === undefined ? '--single-oversub' : '--working-set';
    throw new UserError(`${flag} needs swapping, and --no-swap keeps all memory on the GPU; leave one of them out`);
  }
  let sizes: Sizes = { memory: memory?.bytes, workingSet: workingSet?.bytes };
  if ((memory?.fraction ?? workingSet?.fraction) !== undefined) {
    const { inLocalBytes } = await import('../tools/run/percentage.js');
    sizes = await inLocalBytes({
      ...sizes,
      memoryFraction: memory?.fraction,
      workingSetFraction: workingSet?.fraction,
    });
  }
  if (memory && workingSet && (sizes.workingSet ?? 0) > (sizes.memory ?? 0)) {
    throw new UserError(
      `--working-set ${formatPortion(workingSet)} is more than --memory ${formatPortion(memory)}; lower it`,
    );
  }
  const { runWithLibrary } = await import('../tools/run/run.js');
  await runWithLibrary(command, args, { ...flags, memory: sizes.memory, workingSet: sizes.workingSet });
}

export function addRunCommand(program: Command): void {
  program
    .command('run')
    .description("run a local program that shares this machine's GPUs")
    .argument('<command>')
    .argument('[args...]')
    .addOption(
      parsedOption('--memory <size>', 'limit on each GPU, such as 8Gi or 50% (default: the whole GPU)', parsePortion),
    )
    .addOption(parsedOption('--working-set <size>', 'the part of --memory in active use', parsePortion))
    .addOption(
      parsedOption('--compute <percent>', "limit on each process's share of GPU time, such as 30%", parseCompute),
    )
    .option('--no-swap', 'keep allocations plain device memory, as CUDA IPC and RDMA need')
    .option('--single-oversub', 'let one process allocate more than the GPU has')
    .addOption(socketDirOption())
    .passThroughOptions()
    .action(run);
}
