import { Option, type Command } from 'commander';
import { LIBRARY_ENV } from '../model/library-env.js';
import { DEFAULT_SOCKET_DIR } from '../model/names.js';
import { formatDuration, parseDuration } from '../model/duration.js';
import {
  ANTI_THRASH_MODES,
  DEFAULT_SETTINGS,
  QUEUE_KINDS,
  type AntiThrashMode,
  type LockSettings,
  type QueueKind,
} from '../lock/settings.js';
import { parseFlag } from './options.js';

export function socketDirOption(): Option {
  return new Option('--socket-dir <dir>', "directory of the daemon's lock socket")
    .env(LIBRARY_ENV.socketDir)
    .default(DEFAULT_SOCKET_DIR)
    .argParser((directory) => directory || DEFAULT_SOCKET_DIR);
}

export interface LockFlags {
  quantum?: number | 'auto';
  grace?: number;
  antiThrash?: AntiThrashMode;
  queue?: QueueKind;
  prefetch?: boolean;
  learnWorkingSets?: boolean;
}

function parseQuantum(text: string): number | 'auto' {
  return text.trim().toLowerCase() === 'auto' ? 'auto' : parseFlag('--quantum', text, parseDuration);
}

/** Without `defaults`, a setting that is not given stays as it is. */
export function addLockOptions(command: Command, defaults?: LockSettings): Command {
  const quantum = new Option(
    '--quantum <duration>',
    `how long a busy holder may keep a waiter out; auto is ${formatDuration(DEFAULT_SETTINGS.quantumMs)}, or more where a switch is slow`,
  );
  const antiThrash = new Option(
    '--anti-thrash <mode>',
    'who runs together: those who fit (auto), nobody (on), everybody (off)',
  );
  const grace = new Option('--grace <duration>', 'how long a holder has to give way');
  const queue = new Option(
    '--queue <kind>',
    'short bursts first and priorities weighed (feedback), or in order of arrival (fifo)',
  );
  if (defaults) {
    quantum.default('auto', 'auto');
    antiThrash.default(defaults.antiThrash);
    grace.default(defaults.graceMs, formatDuration(defaults.graceMs));
    queue.default(defaults.queue);
  }
  return command
    .addOption(quantum.argParser(parseQuantum))
    .addOption(antiThrash.choices(ANTI_THRASH_MODES))
    .addOption(grace.argParser((text) => parseFlag('--grace', text, parseDuration)))
    .addOption(queue.choices(QUEUE_KINDS))
    .option('--prefetch', "bring a displaced tenant's memory back in bulk, where that is faster")
    .option('--no-prefetch', 'leave all paging to faults')
    .option('--learn-working-sets', 'let tenants that seem to use little of their memory try running together')
    .option('--no-learn-working-sets', 'go by allocations and declarations alone');
}

export function lockSettingsIn(flags: LockFlags): Partial<LockSettings> {
  const { quantum, grace, antiThrash, queue, prefetch, learnWorkingSets } = flags;
  const length =
    quantum === 'auto' ? { quantumMs: DEFAULT_SETTINGS.quantumMs, autoQuantum: true } : { quantumMs: quantum };
  return { ...length, graceMs: grace, antiThrash, queue, prefetch, learnWorkingSets };
}
