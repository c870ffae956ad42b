#!/usr/bin/env node
import { Command, Option } from 'commander';
import { UserError } from '../model/user-error.js';
import { controlClient } from '../tools/daemon-client/local.js';
import { formatSettings } from '../lock/settings.js';
import { parseQuantum } from '../node-daemon/nvshare/frames.js';
import { socketDirOption } from './daemon-options.js';
import { parseFlag } from './options.js';
import { reportingErrors } from './output.js';

interface Flags {
  socketDir: string;
  setTq?: number;
  antiThrash?: 'on' | 'off';
}

function parseSeconds(text: string): number {
  const quantumMs = parseQuantum(text);
  if (quantumMs === undefined) throw new UserError('is not a quantum; write a positive whole number of seconds');
  return quantumMs;
}

/** Like nvshare's nvsharectl, this writes only to standard error, and without flags shows its help and succeeds. */
async function configure({ socketDir, setTq, antiThrash }: Flags, command: Command): Promise<void> {
  if (setTq === undefined && antiThrash === undefined) command.help();
  const settings = await controlClient(socketDir).configure({ quantumMs: setTq, antiThrash });
  process.stderr.write(formatSettings(settings));
}

const program = new Command('nvsharectl')
  .description("change the gpubaton daemon's settings, with nvshare's flags")
  .option('-T, --set-tq <seconds>', 'how long a busy holder may keep a waiter out', (text) =>
    parseFlag('--set-tq', text, parseSeconds),
  )
  .addOption(
    new Option('-S, --anti-thrash <mode>', 'one tenant at a time (on), or all at once (off)').choices(['on', 'off']),
  )
  .addOption(socketDirOption())
  .configureOutput({ writeOut: (text) => process.stderr.write(text) })
  .action(configure);
await reportingErrors('nvsharectl', () => program.parseAsync());
