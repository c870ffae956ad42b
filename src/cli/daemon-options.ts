import { Option, type Command } from 'commander';
import { LIBRARY_ENV } from '../model/library-env.js';
import { DEFAULT_SOCKET_DIR } from '../model/names.js';
import { formatDuration, parseDuration } from '../model/duration.js';
import { UserError } from '../model/user-error.js';
import {
  ANTI_THRASH_MODES,
  DEFAULT_SETTINGS,
  QUEUE_KINDS,
  quantumSettings,
  type LockSettings,
} from '../lock/settings.js';
import { parsedOption, parseFlag } from './options.js';

export function socketDirOption(): Option {
  return new Option('--socket-dir <dir>', "directory of the daemon's lock socket")
    .env(LIBRARY_ENV.socketDir)
    .default(DEFAULT_SOCKET_DIR)
    .argParser((directory) => directory || DEFAULT_SOCKET_DIR);
}

/** Throws for the first of `flags` that was typed, since each has no effect without the flag `needed`. */
export function refuseFlags(command: Command, flags: readonly string[], needed: string): void {
  for (const flag of flags) {
    const key = command.options.find(({ long }) => long === flag)?.attributeName();
    if (key && command.getOptionValueSource(key) === 'cli') throw hasNoEffect(flag, needed);
  }
}

export const hasNoEffect = (flag: string, needed: string): UserError =>
  new UserError(`${flag} has no effect without ${needed}; add that, or leave it out`);

export interface LockFlags extends Partial<Omit<LockSettings, 'quantumMs' | 'autoQuantum' | 'graceMs'>> {
  quantum?: number | 'auto';
  grace?: number;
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
  const grace = parsedOption('--grace <duration>', 'how long a holder has to yield', parseDuration);
  const queue = new Option(
    '--queue <kind>',
    'short bursts first, weighted by priority (feedback), or in order of arrival (fifo)',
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
    .addOption(grace)
    .addOption(queue.choices(QUEUE_KINDS))
    .option('--prefetch', "page a tenant's evicted memory back in bulk, where that is faster")
    .option('--no-prefetch', 'page memory back in by page faults only')
    .option('--learn-working-sets', 'estimate working sets, so that tenants with unused memory can run together')
    .option('--no-learn-working-sets', 'use only allocated and declared sizes')
    .option('--anticipate', 'let an idle holder keep its turn over a gap that is shorter than a switch')
    .option('--no-anticipate', 'end a turn as soon as its holder is idle');
}

export function lockSettingsIn(flags: LockFlags): Partial<LockSettings> {
  const { quantum, grace, antiThrash, queue, prefetch, learnWorkingSets, anticipate } = flags;
  return { ...quantumSettings(quantum), graceMs: grace, antiThrash, queue, prefetch, learnWorkingSets, anticipate };
}
