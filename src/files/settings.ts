import type { z } from 'zod';
import { UserError } from '../model/user-error.js';
import { readDocuments } from './documents.js';
import { validate } from './problems.js';
import { nameOf } from './text.js';

/** A file of one document, where an empty file sets nothing. The error has a line for each bad setting. */
export async function readSettings<T>(path: string, schema: z.ZodType<T>): Promise<T> {
  const [document, extra] = await readDocuments(path);
  if (extra) throw new UserError(`${extra.locate()}: a second document starts here; put all settings in one`);
  const result = validate(schema, document?.value ?? {});
  if ('data' in result) return result.data;
  const lines = result.problems.map(
    (problem) => `${document?.locate(problem.path) ?? nameOf(path)}: ${problem.message}`,
  );
  throw new UserError(lines.join('\n'));
}
