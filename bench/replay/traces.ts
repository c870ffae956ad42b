import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Inputs } from '../benchmark.js';

const candidates = (directory: string, name: string): string[] => [
  join(directory, name),
  join(directory, `${name}.gz`),
  join(directory, name.replace(/\.csv$/, '.tar.gz')),
];

/** The files of these names that are there, plain, gzipped or in an archive. */
export function traceFiles({ traces }: Inputs, names: readonly string[]): string[] {
  return traces === undefined ? [] : names.flatMap((name) => candidates(traces, name).find(existsSync) ?? []);
}

export function missingTrace(inputs: Inputs, names: readonly string[]): string | undefined {
  if (traceFiles(inputs, names).length === names.length) return undefined;
  return `it needs ${names.join(' and ')}; name their directory with --traces (see docs/simulate.md)`;
}
