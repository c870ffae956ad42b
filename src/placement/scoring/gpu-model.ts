import type { ModelChoice } from '../../model/model-choice.js';

/** Cloud providers and NVML disagree on whether a name has these. */
const BRAND_WORDS = new Set(['nvidia', 'tesla', 'geforce']);

function wordsOf(name: string): string[] {
  const joined = name.toLowerCase().replace(/(\d)\s+gb\b/g, '$1gb');
  return joined.match(/[a-z\d]+/g) ?? [];
}

/** Whole words in any order, so "a100 80gb" matches "NVIDIA A100-SXM4-80GB" and "A10" does not. */
export function matchesModel(typed: string, model: string): boolean {
  const words = wordsOf(model);
  const known = new Set([...words, ...words.map((word, index) => word + (words[index + 1] ?? ''))]);
  const typedWords = wordsOf(typed);
  const telling = typedWords.filter((word) => !BRAND_WORDS.has(word));
  const wanted = telling.length > 0 ? telling : typedWords;
  return wanted.length > 0 && wanted.every((word) => known.has(word));
}

/** The first name by which the pod excludes the model, if any. */
export function exclusionOf({ excludedModels }: ModelChoice, model: string): string | undefined {
  return excludedModels?.find((typed) => matchesModel(typed, model));
}

export function isChosenModel(choice: ModelChoice, model: string): boolean {
  const isWanted = choice.models.length === 0 || choice.models.some((typed) => matchesModel(typed, model));
  return isWanted && exclusionOf(choice, model) === undefined;
}
