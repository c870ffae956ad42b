import { parseBoolean } from './boolean.js';
import { parseCompute } from './compute.js';
import { formatPercent, parseFraction } from './fraction.js';
import { parseGroup } from './group.js';
import { chooseModels, type ModelChoice } from './model-choice.js';
import { ANNOTATION_PREFIX, REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS, type Annotations } from './names.js';
import { nearest } from './nearest.js';
import { parsePortion, type Portion } from './portion.js';
import { formatSize } from './size.js';
import { quote, UserError } from './user-error.js';

/** What a tenant takes of each of its GPUs. */
export interface Share {
  /** Bytes; absent for the whole GPU, or for a percentage of it until the GPU is chosen. */
  memory?: number;
  /** The share of whichever GPU it gets, from 0.01 to 1, if the memory was written as a percentage. */
  memoryFraction?: number;
  /** Bytes in active use; absent for all of `memory`. */
  workingSet?: number;
  /** Like `memoryFraction`, a share of the GPU. */
  workingSetFraction?: number;
  /** False if allocations stay plain device memory, all of which is set aside. Absent otherwise. */
  swap?: false;
  /** Share of time on the GPU, above 0 and at most 1. */
  activity: number;
  /** The most of each GPU's time that it may take, from 0.01 to 1; absent for no limit. */
  compute?: number;
  maxThrashRisk?: number;
  /** The job that it is a rank of. It comes with a `maxThrashRisk` of 0, which is all that older extenders know of it. */
  group?: string;
  /** It looks like a rank of a distributed job, or says that it is one. Placement reads this from the pod. */
  rank?: true;
}

export interface GpuRequest extends Share, ModelChoice {
  gpus: number;
  /** Absent for all ordinary containers. */
  containers?: string[];
}

export type RequestReading = { warnings: string[] } & (
  { kind: 'none' } | { kind: 'invalid'; errors: string[] } | { kind: 'request'; request: GpuRequest }
);

export const DEFAULT_ACTIVITY = 0.3;
const MAX_GPUS = 64;
/** Each unknown key costs a search for the nearest name, and a pod can have a hundred thousand. */
const MAX_UNKNOWN_KEYS = 16;
const NAMED_ACTIVITIES = new Map([
  ['interactive', 0.1],
  ['inference', 0.3],
  ['batch', 0.9],
]);

const SWAP_ELSEWHERE =
  'to turn swap off for a claim, set swap: false in its GpuConfig; for a counted resource, set GPUBATON_SWAP=0';

export function parseActivity(text: string): number {
  const named = NAMED_ACTIVITIES.get(text.trim().toLowerCase());
  if (named !== undefined) return named;
  if (!/^\s*[\d.]/.test(text)) {
    throw new UserError('is not an activity; write "interactive", "inference", "batch" or a percentage such as "25%"');
  }
  const fraction = parseFraction(text);
  if (fraction === 0) throw new UserError('must be above zero; write "1%" for a pod that is nearly always idle');
  return fraction;
}

function parseGpuCount(text: string): number {
  const count = /^\s*\d+\s*$/.test(text) ? Number(text) : 0;
  if (count >= 1 && count <= MAX_GPUS) return count;
  throw new UserError(
    `is not a whole number from 1 to ${MAX_GPUS}; for part of a GPU, write "1" and set ${KEYS.memory}`,
  );
}

function parseList(text: string): string[] {
  const names = text.split(',').map((name) => name.trim());
  const distinct = [...new Set(names.filter(Boolean))];
  if (distinct.length === 0) throw new UserError('names nothing; list names with commas, or remove the annotation');
  return distinct;
}

function parseWorkingSet(text: string, memory: Portion | undefined): Portion {
  const workingSet = parsePortion(text);
  if (workingSet.fraction !== undefined && memory?.bytes !== undefined) {
    throw new UserError(`is a share of the GPU, but ${KEYS.memory} is a size; write both as sizes or as percentages`);
  }
  const tooMuch = (most: string): UserError =>
    new UserError(`is more than ${KEYS.memory} (${most}); lower it, or raise the memory`);
  if (memory?.bytes && (workingSet.bytes ?? 0) > memory.bytes) throw tooMuch(formatSize(memory.bytes));
  if (memory?.fraction && (workingSet.fraction ?? 0) > memory.fraction) throw tooMuch(formatPercent(memory.fraction));
  return workingSet;
}

const USERS_KEYS = Object.values(KEYS);
const KNOWN_KEYS = new Set<string>([...USERS_KEYS, ...Object.values(WRITTEN_ANNOTATIONS)]);

function unknownKeyWarnings(annotations: Annotations): string[] {
  return Object.keys(annotations)
    .filter((key) => key.startsWith(ANNOTATION_PREFIX) && !KNOWN_KEYS.has(key))
    .slice(0, MAX_UNKNOWN_KEYS)
    .map((key) => `unknown annotation ${quote(key)} is ignored; did you mean ${nearest(key, USERS_KEYS)}?`);
}

/** Reads what a pod asks for. Every bad value is reported, each with its key, the value and the fix. */
export function readRequest(annotations: Annotations = {}): RequestReading {
  const warnings = unknownKeyWarnings(annotations);
  const errors: string[] = [];
  function read<T>(key: string, parse: (text: string) => T): T | undefined {
    const text = annotations[key];
    try {
      return text === undefined ? undefined : parse(text);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      errors.push(`${key}: ${quote(text ?? '')} ${error.message}`);
      return undefined;
    }
  }

  if (read(KEYS.share, parseBoolean) === false) return { kind: 'none', warnings };
  if (annotations[KEYS.share] === undefined && annotations[KEYS.memory] === undefined) {
    const ignored = USERS_KEYS.filter((key) => annotations[key] !== undefined);
    warnings.push(...ignored.map((key) => `${key} has no effect until ${KEYS.memory} or ${KEYS.share}: "true" is set`));
    if (ignored.includes(KEYS.swap)) warnings.push(SWAP_ELSEWHERE);
    return { kind: 'none', warnings };
  }

  const memory = read(KEYS.memory, parsePortion);
  const workingSet = read(KEYS.workingSet, (text) => parseWorkingSet(text, memory));
  const swaps = read(KEYS.swap, parseBoolean) ?? true;
  if (!swaps && workingSet !== undefined) {
    warnings.push(`${KEYS.workingSet} has no effect with ${KEYS.swap}: "false", since all memory stays on the GPU`);
  }
  const compute = read(KEYS.compute, parseCompute);
  const group = read(KEYS.group, parseGroup);
  const maxThrashRisk = read(KEYS.maxThrashRisk, parseFraction);
  if (group !== undefined && maxThrashRisk) {
    warnings.push(`${KEYS.maxThrashRisk} has no effect with ${KEYS.group}, since a rank accepts no thrash risk`);
  }
  if (group !== undefined && (compute ?? 1) < 1) {
    warnings.push(`${KEYS.compute} pauses this rank, and the rest of its ${KEYS.group} waits for it; remove the cap`);
  }
  const request: GpuRequest = {
    memory: memory?.bytes,
    ...(memory?.fraction !== undefined && { memoryFraction: memory.fraction }),
    ...(swaps ? { workingSet: workingSet?.bytes } : { swap: false }),
    ...(swaps && workingSet?.fraction !== undefined && { workingSetFraction: workingSet.fraction }),
    activity: read(KEYS.activity, parseActivity) ?? DEFAULT_ACTIVITY,
    ...(compute !== undefined && { compute }),
    ...(group === undefined ? { maxThrashRisk } : { maxThrashRisk: 0, group }),
    gpus: read(KEYS.gpus, parseGpuCount) ?? 1,
    ...(read(KEYS.gpuModel, (text) => chooseModels(parseList(text))) ?? { models: [] }),
    containers: read(KEYS.containers, parseList),
  };
  return errors.length > 0 ? { kind: 'invalid', errors, warnings } : { kind: 'request', request, warnings };
}
