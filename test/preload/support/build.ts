import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { NATIVE_DIR, PACKAGE_ROOT } from '../../../src/system/native/paths.js';

export const FIXTURES = join(PACKAGE_ROOT, 'test/preload/fixtures');
export const PRELOAD_SOURCE = join(PACKAGE_ROOT, 'native/preload');

/** Set by scripts/check-sanitizers: a sanitized library needs a sanitized program around it. */
export const SANITIZE = process.env.SANITIZE;

/** Node cannot load a sanitized NVML. */
export const PLAIN_SIMGPU = join(SANITIZE ? join(PACKAGE_ROOT, 'build/native') : NATIVE_DIR, 'simgpu');

const digest = createHash('sha256');
for (const folder of [
  FIXTURES,
  join(PRELOAD_SOURCE, 'daemon'),
  join(PRELOAD_SOURCE, 'lock'),
  join(PRELOAD_SOURCE, 'session'),
  join(PRELOAD_SOURCE, 'system'),
  join(PACKAGE_ROOT, 'native/include'),
])
  for (const file of readdirSync(folder)) digest.update(readFileSync(join(folder, file)));

/** Compiles fixtures, once for all test files. They run side by side, so a result appears by rename. */
export function compile(output, args, compiler = 'cc') {
  const key = digest.copy().update(JSON.stringify([args, compiler, SANITIZE]));
  const path = join(NATIVE_DIR, 'fixtures', key.digest('hex').slice(0, 12), output);
  if (existsSync(path)) return path;
  mkdirSync(dirname(path), { recursive: true });
  const common = ['-D_GNU_SOURCE', `-I${PACKAGE_ROOT}/native/include`, `-I${PRELOAD_SOURCE}`, '-fPIC', '-pthread'];
  if (SANITIZE) common.push(`-fsanitize=${SANITIZE}`, '-g');
  execFileSync(compiler, [...common, '-o', `${path}.${process.pid}`, ...args, '-ldl'], {
    cwd: FIXTURES,
    timeout: 120_000,
  });
  renameSync(`${path}.${process.pid}`, path);
  return path;
}

export const buildDriver = (compiler = 'cc') =>
  compile(
    'libcuda.so.1',
    ['-shared', '-Wl,-Bsymbolic,-soname,libcuda.so.1', 'driver_work.c', 'driver_state.c'],
    compiler,
  );

export const buildPuppet = (compiler = 'cc') =>
  compile('puppet', ['-rdynamic', 'puppet.c', 'puppet_tricks.c', buildDriver(compiler)], compiler);

export const buildWrapper = (name, flags = [], compiler = 'cc') =>
  compile(`${name}.so`, ['-shared', `-DNAME="${name}"`, ...flags, 'next_in_chain.c'], compiler);
