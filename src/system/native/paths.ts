import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LIBRARY_FILE } from '../../model/names.js';

export const PACKAGE_ROOT = fileURLToPath(new URL('../../..', import.meta.url));
export const NATIVE_SOURCES = join(PACKAGE_ROOT, 'native');

const { GPUBATON_NATIVE_DIR, XDG_CACHE_HOME = '' } = process.env;

/** True of the npm package. A checkout, which has src/, builds with npm; the image has binaries and no sources. */
export const BUILDS_ON_DEMAND =
  !GPUBATON_NATIVE_DIR && existsSync(NATIVE_SOURCES) && !existsSync(join(PACKAGE_ROOT, 'src'));

/** What to do about a native file that is missing. */
export const BUILD_FIX = BUILDS_ON_DEMAND
  ? 'install a C compiler and make, such as with "apt-get install gcc libc6-dev make"'
  : 'run "npm run build"';

function cacheHome(): string {
  if (isAbsolute(XDG_CACHE_HOME)) return XDG_CACHE_HOME;
  try {
    return join(homedir(), '.cache');
  } catch {
    // A user without a home can still run the commands that build nothing.
    return '/var/cache';
  }
}

/** Named after the sources, so an upgrade never finds an old build, nor replaces a library that is in use. */
function cachedBuild(): string {
  const hash = createHash('sha256');
  for (const name of readdirSync(NATIVE_SOURCES, { recursive: true, encoding: 'utf8' }).sort()) {
    const path = join(NATIVE_SOURCES, name);
    if (statSync(path).isFile()) hash.update(`\0${name}\0`).update(readFileSync(path));
  }
  return join(cacheHome(), 'gpubaton', `native-${process.arch}-${hash.digest('hex').slice(0, 16)}`);
}

export const NATIVE_DIR = resolve(
  BUILDS_ON_DEMAND ? cachedBuild() : GPUBATON_NATIVE_DIR || join(PACKAGE_ROOT, 'build/native'),
);
export const LIBRARY_PATH = join(NATIVE_DIR, LIBRARY_FILE);
export const SIMGPU_DIR = join(NATIVE_DIR, 'simgpu');
