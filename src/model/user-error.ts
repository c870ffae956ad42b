/** An error that the user can fix. The message names the cause and the fix, and is shown without a stack. */
export class UserError extends Error {
  override name = 'UserError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

const MAX_QUOTE_LENGTH = 80;

/** Untrusted text, made safe and short enough to stand in a one-line message. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTE_LENGTH ? `${text.slice(0, MAX_QUOTE_LENGTH)}…` : text);
}

/** Puts the flag and its value before the phrase with which `parse` refuses it. */
export function parseFlag<T>(flag: string, text: string, parse: (text: string) => T): T {
  try {
    return parse(text);
  } catch (error) {
    throw error instanceof UserError ? new UserError(`${flag}: ${quote(text)} ${error.message}`) : error;
  }
}
