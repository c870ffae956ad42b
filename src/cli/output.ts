import { Option } from 'commander';
import { UserError } from '../model/user-error.js';

export type OutputFormat = 'wide' | 'json' | 'yaml';

/** The exit codes besides 0 for success and 1 for a command that could not do its work. */
export const EXIT = { fitsNowhere: 2, someNodesFailed: 3, interrupted: 130 } as const;

export function outputOption(formats: readonly OutputFormat[] = ['wide', 'json', 'yaml']): Option {
  return new Option('-o, --output <format>', 'what to print in place of the usual table').choices(formats);
}

export const isData = (format: OutputFormat | undefined): boolean => format === 'json' || format === 'yaml';

/** Prints `report` as data, or else the text from `describe`. */
export async function printReport(
  format: OutputFormat | undefined,
  report: unknown,
  describe: () => string,
): Promise<void> {
  if (format === 'yaml') {
    const { formatDocuments } = await import('../files/print.js');
    process.stdout.write(formatDocuments([JSON.parse(JSON.stringify(report))]));
  } else {
    process.stdout.write(format === 'json' ? `${JSON.stringify(report, undefined, 2)}\n` : describe());
  }
}

export function warn(message: string): void {
  process.stderr.write(`gpubaton: warning: ${message}\n`);
}

/** A user's mistake ends the command with its message alone. Anything else is a bug, and keeps its stack. */
export async function reportingErrors(program: string, work: () => Promise<unknown>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    process.stderr.write(`${program}: ${error.message}\n`);
    process.exitCode = 1;
  }
}
