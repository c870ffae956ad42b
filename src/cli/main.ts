#!/usr/bin/env node
import { basename } from 'node:path';
import { normalizeArgs } from './kubectl-args.js';
import { reportingErrors } from './output.js';
import { createProgram } from './program.js';

// A reader such as `head` may leave early; that is no fault.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});
const asPlugin = basename(process.argv[1] ?? '') === 'kubectl-gpubaton';
const args = normalizeArgs(process.argv.slice(2));
await reportingErrors('gpubaton', async () => {
  const program = await createProgram(asPlugin ? 'kubectl gpubaton' : undefined, args[0]);
  await program.parseAsync(args, { from: 'user' });
});
