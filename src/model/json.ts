import type { z } from 'zod';

/** Undefined if the text is not JSON, or does not match the schema. */
export function tryParseJson<T>(schema: z.ZodType<T>, text = ''): T | undefined {
  try {
    return schema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
