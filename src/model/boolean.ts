import { UserError } from './user-error.js';

export function parseBoolean(text: string): boolean {
  const word = text.trim().toLowerCase();
  if (word !== 'true' && word !== 'false') throw new UserError('is not a boolean; write "true" or "false"');
  return word === 'true';
}
