import { Option } from 'commander';
import { parseDnsName } from '../model/object-name.js';
import { parseFlag, UserError } from '../model/user-error.js';

export { parseDnsName, parseFlag };

/** An unset variable in a script must not come to mean the working directory. */
export function parseDirectory(text: string): string {
  if (text) return text;
  throw new UserError('is empty; name a directory');
}

/** A parser that accepts only decimal digits. `refusal` is its message for anything else. */
export function wholeNumber(
  least: number,
  most: number,
  refusal = `is not a whole number from ${least} to ${most}; write one that is`,
): (text: string) => number {
  return (text) => {
    if (/^\s*\d+\s*$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new UserError(refusal);
  };
}

export const countOf = (things: string, most: number): ((text: string) => number) =>
  wholeNumber(1, most, `is not a number of ${things}; write a whole number from 1 to ${most}`);

/** Gathers the values of a flag that may be repeated. */
export function repeatable(parse: (text: string) => string = String): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

/** An option whose value goes through `parse`. A refusal names the flag and quotes the value. */
export function parsedOption<T>(flags: string, description: string, parse: (text: string) => T, byDefault?: T): Option {
  const option = new Option(flags, description).default(byDefault);
  return option.argParser((text) => parseFlag(option.long ?? flags, text, parse));
}

export const nameOption = (flags: string, description: string): Option =>
  parsedOption(flags, description, parseDnsName);

export function logLevelOption(): Option {
  return new Option('--log-level <level>', 'least important log line to print')
    .choices(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info');
}

export const kubeconfigOption = (): Option => new Option('--kubeconfig <file>', 'kubeconfig to use');
export const contextOption = (): Option => new Option('--context <name>', 'kubeconfig context to use');

export function manifestsOption(): Option {
  return new Option(
    '-f, --filename <path>',
    'file or directory of manifests, or - for standard input; repeatable',
  ).argParser(repeatable());
}
