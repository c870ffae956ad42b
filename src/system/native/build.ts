import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, readdir, rename, rm, stat } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { messageOf, quote, UserError } from '../../model/user-error.js';
import { BUILD_FIX, BUILDS_ON_DEMAND, LIBRARY_PATH, NATIVE_DIR, NATIVE_SOURCES } from './paths.js';

const execute = promisify(execFile);

const CACHE = dirname(NATIVE_DIR);
const PARTIAL_PREFIX = '.partial-';
const ABANDONED_AFTER_MS = 24 * 3600_000;
/** Characters that have no special meaning to make, the shell or LD_PRELOAD. */
const PLAIN_PATH = /^[\p{L}\p{N}_./@+-]+$/u;
const MAX_ERROR_LINES = 10;

async function requireTool(command: string): Promise<void> {
  await execute(command, ['--version']).catch((error: unknown) => {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') return;
    throw new UserError(`this command has to compile C code once, and ${quote(command)} is missing; ${BUILD_FIX}`);
  });
}

/** Removes the work directories of builds that were killed. */
async function removeAbandoned(): Promise<void> {
  for (const name of (await readdir(CACHE)).filter((each) => each.startsWith(PARTIAL_PREFIX))) {
    const path = join(CACHE, name);
    if (Date.now() - (await stat(path)).mtimeMs > ABANDONED_AFTER_MS) await rm(path, { recursive: true, force: true });
  }
}

async function makeWorkDirectory(): Promise<string> {
  if (!PLAIN_PATH.test(CACHE)) {
    throw new UserError(`cannot build in ${quote(CACHE)}; set XDG_CACHE_HOME to a path without spaces or punctuation`);
  }
  try {
    await mkdir(CACHE, { recursive: true });
    await removeAbandoned().catch(() => undefined);
    return await mkdtemp(join(CACHE, PARTIAL_PREFIX));
  } catch (error) {
    throw new UserError(
      `cannot build in ${CACHE} (${messageOf(error)}); set XDG_CACHE_HOME to a directory that you may write to`,
    );
  }
}

async function compile(directory: string): Promise<void> {
  const args = ['-s', `-j${availableParallelism()}`, `OUT=${directory}`, 'WERROR=', 'SANITIZE='];
  await execute('make', args, { cwd: NATIVE_SOURCES }).catch((error: unknown) => {
    const said = messageOf(error).trim().split('\n').slice(0, MAX_ERROR_LINES).join('\n');
    throw new UserError(`cannot compile the C code, which needs Linux and glibc's headers; ${BUILD_FIX}\n${said}`);
  });
  await rm(join(directory, 'obj'), { recursive: true });
  await chmod(directory, 0o755);
}

/**
 * Compiles the npm package's C code, unless that is done. Each process builds apart and renames the result into
 * place, so none sees half a build, and a killed one leaves no lock behind.
 */
export async function ensureNativeBuild(): Promise<void> {
  if (!BUILDS_ON_DEMAND || existsSync(LIBRARY_PATH)) return;
  await requireTool(process.env.CC?.trim().split(/\s/)[0] || 'cc');
  await requireTool('make');
  const directory = await makeWorkDirectory();
  try {
    process.stderr.write(`Compiling the library and the simulated GPU, once, into ${NATIVE_DIR}\n`);
    await compile(directory);
    await rename(directory, NATIVE_DIR).catch((error: unknown) => {
      const anotherWasFirst = existsSync(LIBRARY_PATH);
      if (!anotherWasFirst) throw new UserError(`cannot replace ${NATIVE_DIR} (${messageOf(error)}); remove it`);
    });
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
