import { expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { startNode } from '../end-to-end/node.js';
import { nvidiaLibrary, program, python, takeTurns } from './support.js';

// tinygrad needs no runtime. It compiles with NVIDIA's own NVRTC, and finds the driver's calls with dlsym.
const TINYGRAD = {
  LD_PRELOAD: LIBRARY_PATH,
  DEV: 'CUDA',
  NVRTC_PATH: nvidiaLibrary('libnvrtc.so.13'),
  CACHELEVEL: '0',
};

test('two tinygrad programs of 10 GiB take turns on a GPU of 16, and end with their data intact', async () => {
  const node = await startNode({ quantum: '100ms' });
  const reports = await takeTurns(node, () => python(node, [program('tinygrad_job'), '150'], TINYGRAD));
  const intact = { device: 'CUDA', intact: true };
  expect(reports).toEqual([intact, intact]);
});
