import { UserError } from './user-error.js';

/** A group is named as a label's value is, so that a job's own name can be used. */
export function parseGroup(text: string): string {
  const name = text.trim();
  if (name === '') throw new UserError('names no group; write the name of the job, or remove the annotation');
  if (/^false$/i.test(name)) throw new UserError("would be a group's name; for no group, remove the annotation");
  if (/^[a-z\d](?:[\w.-]{0,61}[a-z\d])?$/i.test(name)) return name;
  throw new UserError(
    'is not a name; write up to 63 letters, digits, "-", "_" or ".", with a letter or digit at each end',
  );
}
