import { expect, test } from '@jest/globals';
import { startNode } from '../end-to-end/node.js';
import { program, python, reportOf } from './support.js';

test('torch.multiprocessing shares a CUDA tensor when swap is off', async () => {
  const job = python(await startNode(), [program('share_tensor')], { GPUBATON_SWAP: '0' });
  expect(await reportOf(job)).toEqual({ childRead: [1, 2, 3], childWrote: [4, 5, 6] });
});

test('otherwise it raises an error, and the log says what to set', async () => {
  const job = python(await startNode(), [program('share_tensor')]);
  const stderr = /^gpubaton: CUDA IPC .* gpubaton\.io\/swap: "false".*\n$/;
  expect(await reportOf(job, { stderr })).toEqual({ error: expect.stringContaining('CUDA error') });
});
