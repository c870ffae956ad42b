import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { PACKAGE_ROOT, SIMGPU_DIR } from '../../src/system/native/paths.js';
import { scratchDir } from '../support/processes.js';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;
export const T4 = { model: 'Tesla T4', memory: 16 * GiB };

export const SOURCES = join(PACKAGE_ROOT, 'native/simgpu');
export const INCLUDES = ['-D_GNU_SOURCE', `-I${SOURCES}`, `-I${join(PACKAGE_ROOT, 'native/include')}`];

export const cc = (...args) => execFileSync('cc', args, { encoding: 'utf8', maxBuffer: 64 * MiB, stdio: 'pipe' });

export const sourcesIn = (folder) =>
  readdirSync(join(SOURCES, folder))
    .filter((name) => name.endsWith('.c'))
    .map((name) => join(SOURCES, folder, name));

/** The prototypes of the functions that the sources in a folder export. */
export function exportsOf(folder) {
  const code = cc('-E', '-P', ...INCLUDES, ...sourcesIn(folder));
  return [...code.matchAll(/visibility\("default"\)\)\) ([^;(]+\([^;]*\));/g)].map(([, prototype]) => prototype);
}

/** A program must be built with the sanitizers of the libraries that it loads. */
function sanitizerFlags() {
  const driver = readFileSync(join(SIMGPU_DIR, 'libcuda.so.1'));
  return Object.entries({ address: 'libasan.so', undefined: 'libubsan.so', thread: 'libtsan.so' })
    .filter(([, runtime]) => driver.includes(runtime))
    .map(([name]) => `-fsanitize=${name}`);
}

export const programPath = (name) => join(PACKAGE_ROOT, 'test/simgpu/programs', name);

/** Builds C against both simulated libraries, whose prototypes it finds in "exports.h". */
export function buildProgram(sources, ...flags) {
  const directory = scratchDir();
  const prototypes = [...exportsOf('driver'), ...exportsOf('nvml')].map((prototype) => `${prototype};\n`);
  writeFileSync(join(directory, 'exports.h'), prototypes.join(''));
  const libraries = ['libcuda.so.1', 'libnvidia-ml.so.1'].map((name) => join(SIMGPU_DIR, name));
  const program = join(directory, 'program');
  cc(...INCLUDES, `-I${directory}`, ...sanitizerFlags(), ...flags, '-pthread', '-o', program, ...sources, ...libraries);
  return program;
}

/** The environment for a library that does nothing but turn plain allocations into managed ones. */
export function managedAllocations() {
  const library = join(scratchDir(), 'managed.so');
  cc(...INCLUDES, '-shared', '-fPIC', '-o', library, programPath('managed.c'));
  return { LD_PRELOAD: library, ASAN_OPTIONS: 'verify_asan_link_order=0' };
}

export async function machine(gpus = [T4], speed = 1000) {
  const created = await createSimulatedGpus({ directory: scratchDir(), gpus, speed });
  return {
    ...created,
    env: { ...created.env, NVIDIA_VISIBLE_DEVICES: undefined, CUDA_VISIBLE_DEVICES: undefined },
    gpu: async (index = 0) => (await created.stats()).gpus[index],
  };
}
