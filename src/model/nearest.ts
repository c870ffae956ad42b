import { closest } from 'fastest-levenshtein';

// Edit distance is quadratic, and no name of ours is longer than this.
const MAX_NAME_LENGTH = 64;

/** The known name that a mistyped one most likely meant. */
export function nearest(typed: string, known: readonly string[]): string {
  return closest(typed.slice(0, MAX_NAME_LENGTH), known);
}
