import type { Command } from 'commander';
import { parseCompute } from '../model/compute.js';
import { formatSize, parseSize } from '../model/size.js';
import { UserError } from '../model/user-error.js';
import type { RunOptions } from '../tools/run/run.js';
import { socketDirOption } from './daemon-options.js';
import { parsedOption } from './options.js';

async function run(command: string, args: string[], flags: RunOptions): Promise<void> {
  const { memory, workingSet, swap, singleOversub } = flags;
  if (swap === false && (workingSet ?? singleOversub) !== undefined) {
    const flag = workingSet === undefined ? '--single-oversub' : '--working-set';
    throw new UserError(`${flag} needs swapping, and --no-swap keeps all memory on the GPU; leave one of them out`);
  }
  if (memory !== undefined && workingSet !== undefined && workingSet > memory) {
    throw new UserError(
      `--working-set ${formatSize(workingSet)} is more than --memory ${formatSize(memory)}; lower it`,
    );
  }
  const { runWithLibrary } = await import('../tools/run/run.js');
  await runWithLibrary(command, args, flags);
}

export function addRunCommand(program: Command): void {
  program
    .command('run')
    .description("run a local program that shares this machine's GPUs")
    .argument('<command>')
    .argument('[args...]')
    .addOption(parsedOption('--memory <size>', 'limit on each GPU, such as 8Gi (default: the whole GPU)', parseSize))
    .addOption(parsedOption('--working-set <size>', 'the part of --memory in active use', parseSize))
    .addOption(
      parsedOption('--compute <percent>', "limit on each process's share of GPU time, such as 30%", parseCompute),
    )
    .option('--no-swap', 'keep allocations plain device memory, as CUDA IPC and RDMA need')
    .option('--single-oversub', 'let one process allocate more than the GPU has')
    .addOption(socketDirOption())
    .passThroughOptions()
    .action(run);
}
