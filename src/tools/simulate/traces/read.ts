import { readdir, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { distance } from 'fastest-levenshtein';
import { readError } from '../../../files/text.js';
import { quote, UserError } from '../../../model/user-error.js';
import { ARCHIVE_NAME, readTraceFiles, TABLE_NAME, type TraceFile } from './archive.js';
import { findTable, type Table } from './csv.js';
import { withRequestLog } from './request-log.js';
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
  log: 'request log',
};
type Part = keyof typeof PARTS;

/** The files of the published GenAI trace that a replay has no use for. Most have the same columns as the rest. */
const UNUSED = [
  ...['qps', 'queue_(size|rt)_raw_anon', '(pipeline|base_?model|lora)_update_latency_anon', 'pod_memory_util_anon'],
  ...['controlnet_latency_data_anon', 'model_predict_data_anon', 'lora_request_trace', 'data_trace_processed'],
].map((stem) => new RegExp(String.raw`^${stem}\.`, 'i'));
const isWanted = (path: string): boolean => !UNUSED.some((name) => name.test(basename(path)));

/** The files of samples have the same columns, so their names tell them apart. */
function partByName(name: string): Part | undefined {
  const [duty, memory] = [/duty|util/i.test(name), /mem/i.test(name)];
  if (duty !== memory) return duty ? 'duty' : 'memory';
  return !duty && /inference|request/i.test(name) ? 'log' : undefined;
}

/** `unless`: the file is not read if that part has been, as when an archive lies beside its unpacked file. */
async function filesAt(path: string): Promise<{ path: string; unless?: Part }[]> {
  if (!(await stat(path).catch(() => undefined))?.isDirectory()) return isWanted(path) ? [{ path }] : [];
  const all = await readdir(path).catch((error: unknown) => {
    throw readError(path, error);
  });
  const names = all.filter(isWanted).sort();
  const tables = names.filter((name) => TABLE_NAME.test(name)).map((name) => ({ path: join(path, name) }));
  const archives = names
    .filter((name) => ARCHIVE_NAME.test(name))
    .map((name) => ({ path: join(path, name), unless: partByName(name) }));
  const named = archives.filter(({ unless }) => unless);
  const files = tables.length + named.length > 0 ? [...tables, ...named] : archives;
  if (files.length > 0) return files;
  throw new UserError(`${path} has no .csv, .csv.gz or .tar.gz file of a trace; name the trace's files`);
}

function partOfSamples({ file, names }: TraceFile): Part {
  const part = names.map(partByName).find(Boolean);
  if (part) return part;
  throw new UserError(
    `${file} could hold duty cycles or GPU memory, or requests; put one of "duty", "memory" and "request" in its name`,
  );
}

/** Unknown columns are ignored, so a typo in the name of an optional one would drop its values unnoticed. */
function refuseTypos({ file, line, columns }: Table & { line: number }, optional: readonly string[]): void {
  const letters = (name: string): string => name.split('').sort().join('');
  for (const wanted of optional.filter((name) => !columns.includes(name))) {
    const typo = columns.find((name) => distance(name, wanted) === 1 || letters(name) === letters(wanted));
    if (typo) throw new UserError(`${file}:${line}: unknown column ${quote(typo)}; did you mean ${wanted}?`);
  }
}

function readPart(source: TraceFile): [Part, Table] {
  const { file, text } = source;
  const missing = (layout: keyof typeof COLUMNS, columns: readonly string[]): string[] =>
    COLUMNS[layout].filter((column) => !columns.includes(column));
  const table = findTable(file, text, (columns) =>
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
  return [layout === 'samples' ? partOfSamples(source) : layout, table];
}

function readPair<T>(tables: Map<Part, Table>, parts: [Part, Part], read: (a: Table, b: Table) => T): T | undefined {
  const [first, second] = parts.map((part) => tables.get(part));
  if (first && second) return read(first, second);
  const lone = first ?? second;
  if (lone) throw new UserError(`${lone.file} needs its ${PARTS[parts[first ? 1 : 0]]}; name that file too`);
  return undefined;
}

/** Files, archives and directories, in any order. Each file's header says what it is. */
export async function readTraces(paths: readonly string[]): Promise<Traces> {
  const tables = new Map<Part, Table>();
  const found = (await Promise.all(paths.map(filesAt))).flat();
  const read = new Set<string>();
  for (const { path, unless } of found.sort((a, b) => Number(!!a.unless) - Number(!!b.unless))) {
    if (read.has(path) || (unless && tables.has(unless))) continue;
    read.add(path);
    for (const [part, table] of (await readTraceFiles(path, isWanted)).map(readPart)) {
      const earlier = tables.get(part);
      if (earlier) throw new UserError(`${earlier.file} and ${table.file} are each a ${PARTS[part]}; name only one`);
      tables.set(part, table);
    }
  }
  const requests = readPair(tables, ['nodes', 'pods'], readRequestTrace);
  const usage = readPair(tables, ['duty', 'memory'], readUsageTrace);
  const log = tables.get('log');
  if (!usage && !requests) {
    const file = log?.file ?? paths.join(', ');
    throw new UserError(`${file}: a replay needs a ${PARTS.duty} and a ${PARTS.memory}; name those files`);
  }
  return { requests, usage: usage && log ? withRequestLog(usage, log) : usage };
}
