import type { Mutation } from '../mutation.js';

/** A class of the user's choosing is kept. */
export function chooseRuntimeClass({ spec, request, settings, before, after }: Mutation): void {
  const current = spec.runtimeClassName || undefined;
  if (current !== undefined && current !== before.runtimeClassName) return;
  const wanted = request && settings.runtimeClass;
  // The API server copied the overhead from the earlier class, and refuses a pod whose overhead is not that of its class.
  if (current !== undefined && current !== wanted) delete spec.overhead;
  if (wanted) spec.runtimeClassName = after.runtimeClassName = wanted;
  else if (current !== undefined) delete spec.runtimeClassName;
}
