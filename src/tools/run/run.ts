import { existsSync } from 'node:fs';
import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';
import { LIBRARY_ENV, shareEnv } from '../../model/library-env.js';
import { quote, UserError } from '../../model/user-error.js';
import { socketPaths } from '../../node-daemon/sockets/paths.js';
import { ensureNativeBuild } from '../../system/native/build.js';
import { BUILD_FIX, LIBRARY_PATH } from '../../system/native/paths.js';
import { exec } from './exec.js';

export interface RunOptions {
  socketDir: string;
  memory?: number;
  workingSet?: number;
  compute?: number;
  swap?: boolean;
  singleOversub?: true;
}

const PRELOAD_SEPARATORS = /[ :]/;
// As in a shell.
const EXIT_NOT_RUNNABLE = 126;
const EXIT_NOT_FOUND = 127;

/** The user's libraries stay first, as sanitizers require. */
function preloadList(existing = ''): string {
  if (!existsSync(LIBRARY_PATH)) throw new UserError(`${LIBRARY_PATH} is missing; ${BUILD_FIX}`);
  if (PRELOAD_SEPARATORS.test(LIBRARY_PATH)) {
    throw new UserError(`LD_PRELOAD cannot name ${quote(LIBRARY_PATH)}; move it to a path without spaces or colons`);
  }
  if (existing.split(PRELOAD_SEPARATORS).includes(LIBRARY_PATH)) return existing;
  return existing ? `${existing}:${LIBRARY_PATH}` : LIBRARY_PATH;
}

/** Replaces this process with the command, with the library preloaded. Returns only if that fails. */
export async function runWithLibrary(command: string, args: string[], options: RunOptions): Promise<void> {
  const { socketDir, singleOversub } = options;
  await ensureNativeBuild();
  Object.assign(process.env, shareEnv(options), singleOversub && { [LIBRARY_ENV.singleOversub]: '1' }, {
    [LIBRARY_ENV.socketDir]: socketPaths(socketDir).socketDir,
    LD_PRELOAD: preloadList(process.env.LD_PRELOAD),
  });
  const errno = exec(command, args);
  const [, cause = `errno ${errno}`] = getSystemErrorMap().get(-errno) ?? [];
  process.stderr.write(`gpubaton: cannot run ${quote(command)}: ${cause}\n`);
  process.exitCode = errno === constants.errno.ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_RUNNABLE;
}
