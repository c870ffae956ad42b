import { randomUUID } from 'node:crypto';
import { chmod, lstat, mkdir, open, readdir, readFile, rename, rm, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { LIBRARY_FILE } from '../../model/names.js';
import { messageOf, UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { PRELOAD_FILE, PRELOAD_TEXT } from './needs.js';

const TEMPORARY_PREFIX = '.gpubaton-partial-';
const FILE_MODE = 0o644;
const ALL_MAY_ENTER = 0o555;

async function prepareDirectory(directory: string): Promise<void> {
  await mkdir(directory, { recursive: true });
  const { mode } = await stat(directory);
  if ((mode & ALL_MAY_ENTER) !== ALL_MAY_ENTER) await chmod(directory, mode | ALL_MAY_ENTER);
  for (const name of await readdir(directory)) {
    if (name.startsWith(TEMPORARY_PREFIX)) await rm(join(directory, name), { force: true });
  }
}

/** Never writes into the old file, which running processes have mapped. True if anything changed. */
async function place(directory: string, name: string, content: Buffer): Promise<boolean> {
  const path = join(directory, name);
  const found = await lstat(path).catch(() => undefined);
  if (found?.isFile() && (found.mode & 0o777) === FILE_MODE && content.equals(await readFile(path))) return false;
  // A container runtime that is told to mount a missing file makes an empty directory of it.
  if (found?.isDirectory()) await rmdir(path);

  const temporary = join(directory, TEMPORARY_PREFIX + randomUUID());
  const file = await open(temporary, 'wx');
  try {
    await file.writeFile(content);
    await file.chmod(FILE_MODE);
    await file.sync();
    await rename(temporary, path);
  } finally {
    await file.close();
    await rm(temporary, { force: true });
  }
  const parent = await open(directory);
  await parent.sync().finally(() => parent.close());
  return true;
}

/** Puts the library and the preload file into `directory`. Resolves to a function that restores them if damaged. */
export async function installLibrary(source: string, directory: string, log: Logger): Promise<() => Promise<void>> {
  const library = await readFile(source).catch((error: unknown) => {
    throw new UserError(`cannot read the library (${messageOf(error)}); run "npm run build"`);
  });

  async function install(): Promise<void> {
    try {
      await prepareDirectory(directory);
      // In this order, so that the preload file never names a library that is not there.
      const changes = [
        await place(directory, LIBRARY_FILE, library),
        await place(directory, PRELOAD_FILE, Buffer.from(PRELOAD_TEXT)),
      ];
      if (changes.includes(true)) log.info({ directory }, 'installed the library');
    } catch (error) {
      throw new UserError(
        `cannot install the library in ${directory} (${messageOf(error)}); choose a --library-dir that you may write to`,
      );
    }
  }

  let latest = install();
  await latest;
  // One at a time, since each removes the temporary files that it finds.
  return () => (latest = latest.then(install, install));
}
