import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { Option, type Command } from 'commander';
import { LIBRARY_ENV, shareEnv } from '../model/library-env.js';
import { formatSize, parseSize } from '../model/size.js';
import { quote, UserError } from '../model/user-error.js';
import { socketPaths } from '../node-daemon/sockets/paths.js';
import { ensureNativeBuild } from '../system/native/build.js';
import { BUILD_FIX, LIBRARY_PATH } from '../system/native/paths.js';
import { socketDirOption } from './daemon-options.js';
import { parseFlag } from './options.js';

interface Flags {
  socketDir: string;
  memory?: number;
  workingSet?: number;
  singleOversub?: true;
}

const PRELOAD_SEPARATORS = /[ :]/;
// As in a shell.
const EXIT_NOT_RUNNABLE = 126;
const EXIT_NOT_FOUND = 127;

function sizeOption(flag: string, description: string): Option {
  return new Option(`${flag} <size>`, description).argParser((text) => parseFlag(flag, text, parseSize));
}

/** The user's libraries stay first, as sanitizers require. */
function preloadList(existing = ''): string {
  if (!existsSync(LIBRARY_PATH)) throw new UserError(`${LIBRARY_PATH} is missing; ${BUILD_FIX}`);
  if (PRELOAD_SEPARATORS.test(LIBRARY_PATH)) {
    throw new UserError(`LD_PRELOAD cannot name ${quote(LIBRARY_PATH)}; move it to a path without spaces or colons`);
  }
  if (existing.split(PRELOAD_SEPARATORS).includes(LIBRARY_PATH)) return existing;
  return existing ? `${existing}:${LIBRARY_PATH}` : LIBRARY_PATH;
}

async function run(command: string, args: string[], flags: Flags): Promise<void> {
  const { socketDir, memory, workingSet, singleOversub } = flags;
  if (memory !== undefined && workingSet !== undefined && workingSet > memory) {
    throw new UserError(
      `--working-set ${formatSize(workingSet)} is more than --memory ${formatSize(memory)}; lower it`,
    );
  }
  await ensureNativeBuild();
  Object.assign(process.env, shareEnv(flags), singleOversub && { [LIBRARY_ENV.singleOversub]: '1' }, {
    [LIBRARY_ENV.socketDir]: socketPaths(socketDir).socketDir,
    LD_PRELOAD: preloadList(process.env.LD_PRELOAD),
  });
  const { exec } = await import('../tools/run/exec.js');
  const errno = exec(command, args);
  const [, cause = `errno ${errno}`] = getSystemErrorMap().get(-errno) ?? [];
  process.stderr.write(`gpubaton: cannot run ${quote(command)}: ${cause}\n`);
  process.exitCode = errno === constants.errno.ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_RUNNABLE;
}

export function addRunCommand(program: Command): void {
  program
    .command('run')
    .description("run a local program that shares this machine's GPUs")
    .argument('<command>')
    .argument('[args...]')
    .addOption(sizeOption('--memory', 'most memory on each GPU, such as 8Gi (default: the whole GPU)'))
    .addOption(sizeOption('--working-set', 'the part of that in active use'))
    .option('--single-oversub', 'let one process allocate more than the GPU has')
    .addOption(socketDirOption())
    .passThroughOptions()
    .action(run);
}
