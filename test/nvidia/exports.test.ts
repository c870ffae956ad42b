import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { SIMGPU_DIR } from '../../src/system/native/paths.js';
import { run } from '../support/processes.js';

const FLAGS = process.env.NVIDIA_INCLUDE_DIRS.split(':').map((directory) => `-I${directory}`);

// Each macro shows every version of every function, under its export's own name.
test.each([
  ['libcuda.so.1', 'cuda.h', '__CUDA_API_VERSION_INTERNAL'],
  ['libnvidia-ml.so.1', 'nvml.h', 'NVML_NO_UNVERSIONED_FUNC_DEFS'],
])('the simulated %s exports nothing that %s does not declare', async (library, header, macro) => {
  const { stdout } = await run('cc', [...FLAGS, `-D${macro}`, '-E', '-P', '-xc', '-'], {
    input: `#include <${header}>`,
  });
  const declared = new Set(stdout.match(/\b(?:cu|nvml)[A-Z]\w+(?=\s*\()/g));
  const symbols = execFileSync('nm', ['-D', '--defined-only', join(SIMGPU_DIR, library)], { encoding: 'utf8' });
  const exported = symbols.match(/\S+$/gm);
  expect(exported.length).toBeGreaterThan(30);
  expect(exported.filter((name) => !declared.has(name))).toEqual([]);
});
