import { z } from 'zod';
import { quote, UserError } from './user-error.js';

/** A setting that is read as people type it. YAML makes a number of `8192` or `0.5`, so numbers count as text. */
export function typedSetting<T>(parse: (text: string) => T): z.ZodType<T> {
  return z.unknown().transform((value, context) => {
    if (typeof value !== 'string' && typeof value !== 'number') {
      const message = value === undefined ? 'is missing; add it' : 'has no single value; write a number or text';
      context.addIssue({ code: 'custom', message });
      return z.NEVER;
    }
    try {
      return parse(String(value));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      context.addIssue({ code: 'custom', message: `${quote(String(value))} ${error.message}` });
      return z.NEVER;
    }
  });
}

export function wholeNumberSetting(max: number): z.ZodType<number> {
  return typedSetting((text) => {
    const count = Number(text);
    if (Number.isInteger(count) && count >= 1 && count <= max) return count;
    throw new UserError(`is not a whole number from 1 to ${max}; write one that is`);
  });
}
