import { UserError } from './user-error.js';

/** The GPU models that a pod accepts: any that matches one of `models` and none of `excludedModels`. */
export interface ModelChoice {
  /** Empty for any model. */
  models: string[];
  /** Absent if none. */
  excludedModels?: string[];
}

/** Sorts names such as "A100" and "!PCIe" into wanted and excluded ones. The error's message is a phrase. */
export function chooseModels(names: readonly string[]): ModelChoice {
  const models = names.filter((name) => !name.startsWith('!'));
  const excludedModels = names.filter((name) => name.startsWith('!')).map((name) => name.slice(1).trim());
  if ([...models, ...excludedModels].some((name) => name.includes('!'))) {
    throw new UserError('has a "!" inside a name; put one before each excluded model, with commas, as in "!T4,!V100"');
  }
  if (excludedModels.some((name) => !/[a-z\d]/i.test(name))) {
    throw new UserError('has a "!" without a model; write the model after it, as in "!T4"');
  }
  const wanted = new Set(models.map((name) => name.toLowerCase()));
  if (excludedModels.some((name) => wanted.has(name.toLowerCase()))) {
    throw new UserError('both wants and excludes a model; remove one of the two');
  }
  return excludedModels.length > 0 ? { models, excludedModels } : { models };
}
