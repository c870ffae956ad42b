import { execFileSync } from 'node:child_process';
import { basename } from 'node:path';
import { expect, test } from '@jest/globals';
import { startNode } from '../end-to-end/node.js';
import { FRAMEWORKS, nvidiaLibrary, program, python, reportOf } from './support.js';

const CUDA_ERROR_NOT_SUPPORTED = 801;
const CUBLAS_STATUS_NOT_SUPPORTED = 15;

/** The dynamic symbols of one of nm's kinds, with their versions. */
function symbols(library, kind) {
  const rows = execFileSync('nm', ['-D', library], { encoding: 'utf8', maxBuffer: 2 ** 26 }).split('\n');
  return rows.flatMap((row) => new RegExp(` ${kind} (\\S+)$`).exec(row)?.[1] ?? []).sort();
}

test.each(FRAMEWORKS.preload.map((path) => [basename(path), path]))(
  "%s exports the functions of NVIDIA's, and links nothing of the driver",
  (name, path) => {
    const theirs = symbols(nvidiaLibrary(name), 'T');
    expect(theirs.length).toBeGreaterThan(100);
    expect(symbols(path, '[TW]')).toEqual(theirs);
    expect(symbols(path, 'U').filter((symbol) => !symbol.includes('@GLIBC'))).toEqual([]);
  },
);

test('a call that is not implemented says so, and fails', async () => {
  const calls = [
    'cudaProfilerStart',
    'cudaGetLastError',
    'cudaGetLastError',
    'cublasZtrsm_v2',
    'cublasLtMatrixTransform',
  ];
  const stderr = /^simgpu: .* not implement cudaProfilerStart\n.* cublasZtrsm_v2\n.* cublasLtMatrixTransform\n$/;
  expect(await reportOf(python(await startNode(), [program('call'), ...calls]), { stderr })).toEqual([
    CUDA_ERROR_NOT_SUPPORTED,
    CUDA_ERROR_NOT_SUPPORTED,
    0,
    CUBLAS_STATUS_NOT_SUPPORTED,
    CUBLAS_STATUS_NOT_SUPPORTED,
  ]);
});

test('a kernel pages in its operands, and no other tensor', async () => {
  expect(await reportOf(python(await startNode(), [program('touches')]))).toEqual({
    inPlace: 1,
    oneRow: 0,
    elementwise: 3,
    reduction: 1,
    product: 3,
    linear: 1,
  });
});
