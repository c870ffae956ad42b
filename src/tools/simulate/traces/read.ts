import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { distance } from 'fastest-levenshtein';
import { nameOf, readError, readText } from '../../../files/text.js';
import { quote, UserError } from '../../../model/user-error.js';
import { findTable, type Table } from './csv.js';
import { readRequestTrace, type RequestTrace } from './requests.js';
import { readUsageTrace, type UsageTrace } from './usage.js';

export interface Traces {
  requests?: RequestTrace;
  usage?: UsageTrace;
}

const COLUMNS = {
  pods: ['cpu_milli', 'memory_mib', 'num_gpu', 'gpu_milli'],
  nodes: ['sn', 'cpu_milli', 'memory_mib', 'gpu'],
  samples: ['timestamp_anon', 'value', 'container_ip'],
};
const OPTIONAL_COLUMNS = { pods: ['gpu_spec'], nodes: ['model'], samples: [] };
const LAYOUTS = ['pods', 'nodes', 'samples'] as const;

const PARTS = {
  nodes: 'list of nodes',
  pods: 'list of pods',
  duty: 'file of duty cycles',
  memory: 'file of GPU memory',
};
type Part = keyof typeof PARTS;

async function filesAt(path: string): Promise<string[]> {
  if (!(await stat(path).catch(() => undefined))?.isDirectory()) return [path];
  const names = await readdir(path).catch((error: unknown) => {
    throw readError(path, error);
  });
  const files = names.filter((name) => /^[^.].*\.[ct]sv(\.gz)?$/i.test(name)).sort();
  if (files.length === 0) throw new UserError(`${path} has no .csv or .csv.gz file; name the trace's files`);
  return files.map((name) => join(path, name));
}

/** The two files of samples have the same columns. */
function partOfSamples(file: string): Part {
  const [duty, memory] = [/duty|util/i.test(basename(file)), /mem/i.test(basename(file))];
  if (duty !== memory) return duty ? 'duty' : 'memory';
  throw new UserError(`${file} could hold duty cycles or GPU memory; put either "duty" or "memory" in its name`);
}

/** Unknown columns are ignored, so a typo in the name of an optional one would drop its values unnoticed. */
function refuseTypos({ file, line, columns }: Table & { line: number }, optional: readonly string[]): void {
  const letters = (name: string): string => name.split('').sort().join('');
  for (const wanted of optional.filter((name) => !columns.includes(name))) {
    const typo = columns.find((name) => distance(name, wanted) === 1 || letters(name) === letters(wanted));
    if (typo) throw new UserError(`${file}:${line}: unknown column ${quote(typo)}; did you mean ${wanted}?`);
  }
}

async function readPart(path: string): Promise<[Part, Table]> {
  const file = nameOf(path);
  const missing = (layout: keyof typeof COLUMNS, columns: readonly string[]): string[] =>
    COLUMNS[layout].filter((column) => !columns.includes(column));
  const table = findTable(file, await readText(path), (columns) =>
    LAYOUTS.some((layout) => missing(layout, columns).length <= COLUMNS[layout].length / 2),
  );
  if (!table) {
    const headers = LAYOUTS.map((layout) => `"${COLUMNS[layout].join(',')}"`).join(' or ');
    throw new UserError(`${file}:1: this is not the header of a trace; it needs the columns ${headers}`);
  }
  const layout = LAYOUTS.reduce((best, each) =>
    missing(each, table.columns).length < missing(best, table.columns).length ? each : best,
  );
  const absent = missing(layout, table.columns);
  if (absent.length > 0) throw new UserError(`${file}:${table.line}: the header lacks ${absent.join(' and ')}; add it`);
  refuseTypos(table, OPTIONAL_COLUMNS[layout]);
  return [layout === 'samples' ? partOfSamples(file) : layout, table];
}

function readPair<T>(tables: Map<Part, Table>, parts: [Part, Part], read: (a: Table, b: Table) => T): T | undefined {
  const [first, second] = parts.map((part) => tables.get(part));
  if (first && second) return read(first, second);
  const lone = first ?? second;
  if (lone) throw new UserError(`${lone.file} needs its ${PARTS[parts[first ? 1 : 0]]}; name that file too`);
  return undefined;
}

/** Files and directories, in any order. Each file's header says what it is. */
export async function readTraces(paths: readonly string[]): Promise<Traces> {
  const tables = new Map<Part, Table>();
  for (const path of new Set((await Promise.all(paths.map(filesAt))).flat())) {
    const [part, table] = await readPart(path);
    const earlier = tables.get(part);
    if (earlier) throw new UserError(`${earlier.file} and ${table.file} are each a ${PARTS[part]}; name only one`);
    tables.set(part, table);
  }
  return {
    requests: readPair(tables, ['nodes', 'pods'], readRequestTrace),
    usage: readPair(tables, ['duty', 'memory'], readUsageTrace),
  };
}
