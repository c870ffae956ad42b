import { expect, test } from '@jest/globals';
import { GiB } from '../../src/model/size.js';
import { startNode } from '../end-to-end/node.js';
import { waitFor } from '../support/processes.js';
import { program, python, reportOf } from './support.js';

const STEPS = 20;

test('two programs that pause 200 ms to load each batch do not swap their memory at every step', async () => {
  const node = await startNode({ quantum: '30s' });
  const args = [program('hold_and_train'), '--gib', '12', '--steps', String(STEPS), '--load-ms', '200', '--wait'];
  const jobs = [python(node, args), python(node, args)];
  await waitFor(() => jobs.every(({ stderr }) => stderr), { timeoutMs: 120_000 });
  const [before] = (await node.gpus.stats()).gpus;
  for (const { child } of jobs) child.stdin.end();
  for (const job of jobs) expect(await reportOf(job, { stderr: /^ready\n$/ })).toMatchObject({ outcome: 'ok' });

  const [after] = (await node.gpus.stats()).gpus;
  const pagedIn = after.faultedBytes + after.prefetchedBytes - before.faultedBytes - before.prefetchedBytes;
  // A switch moves at least the 8 GiB that do not fit. A switch at each step of each program makes 2 * STEPS of them.
  expect(pagedIn).toBeGreaterThan(8 * GiB);
  expect(pagedIn).toBeLessThan(STEPS * 8 * GiB);
});
