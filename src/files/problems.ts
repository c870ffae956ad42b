import { z } from 'zod';
import { nearest } from '../model/nearest.js';
import { quote } from '../model/user-error.js';
import type { Path } from './documents.js';

export interface Problem {
  path: Path;
  /** Names the part, what is wrong and the fix. */
  message: string;
}

const TYPE_NAMES: Partial<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'a mapping',
  record: 'a mapping',
};

function show(value: unknown): string {
  if (value === null) return 'empty';
  if (typeof value === 'object') return Array.isArray(value) ? 'a list' : 'a mapping';
  return typeof value === 'string' ? quote(value) : (value as number | boolean).toString();
}

function wrongType(expected: string, input: unknown): string {
  const wanted = TYPE_NAMES[expected] ?? expected;
  if (input === undefined) return 'is missing; add it';
  const unquoted = expected === 'string' && typeof input !== 'object';
  return unquoted ? `is read as ${show(input)}, not as text; put it in quotes` : `is ${show(input)}; write ${wanted}`;
}

function unknownKey(key: string, schema: unknown): string {
  const known = schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
  return `unknown setting ${quote(key)}; ${known.length > 0 ? `did you mean ${nearest(key, known)}?` : 'remove it'}`;
}

/** Only for issues whose schema has no message of its own. */
function wording(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return wrongType(issue.expected, issue.input);
    case 'invalid_value':
      return `is ${issue.input === undefined ? 'missing' : show(issue.input)}; write ${issue.values.map(show).join(' or ')}`;
    case 'too_small':
      return issue.origin !== 'number' && issue.minimum === 1 ? 'is empty; fill it in' : undefined;
    case 'unrecognized_keys':
      return issue.keys.map((key) => unknownKey(key, issue.inst)).join('\n');
    default:
      return undefined;
  }
}

function problemsOf(issue: z.core.$ZodIssue): Problem[] {
  const { path, message } = issue;
  const part = z.core.toDotPath(path);
  if (issue.code !== 'unrecognized_keys') return [{ path, message: `${part || 'the document'} ${message}` }];
  const lines = message.split('\n');
  return issue.keys.map((key, index) => ({
    path: [...path, key],
    message: `${part && `${part}: `}${lines[index] ?? message}`,
  }));
}

/** Validates, and says what is wrong in words for the person who wrote the value. */
export function validate<T>(schema: z.ZodType<T>, value: unknown): { data: T } | { problems: Problem[] } {
  const result = schema.safeParse(value, { error: wording });
  return result.success ? { data: result.data } : { problems: result.error.issues.flatMap(problemsOf) };
}
