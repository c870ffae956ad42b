// kubectl debug --copy-to keeps a pod's spec and drops its annotations, so the spec carries a copy of ours.
import { z } from 'zod';
import { tryParseJson } from '../model/json.js';
import { REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS as WRITTEN, type Annotations } from '../model/names.js';
import { prune, put, removeWhere } from './edit.js';
import type { Mutation } from './mutation.js';
import { allContainers, shapeProblems, type EnvVar, type PodSpec } from './pod.js';

const SAVED = 'GPUBATON_ANNOTATIONS';
const savedSchema = z.record(z.string(), z.string());

const isSaved = ({ name }: EnvVar): boolean => name === SAVED;

const pick = (annotations: Annotations, keys: readonly string[]): Record<string, string> =>
  Object.fromEntries(keys.flatMap((key) => (annotations[key] === undefined ? [] : [[key, annotations[key]]])));

/** Leaves the variable in one GPU container, the swap's if there is one, or in none if the pod does not opt in. */
export function saveAnnotations({ spec, targets, annotations }: Mutation, injected: string | undefined): void {
  const carrier = (targets.find(({ after }) => after?.swap) ?? targets.find(({ after }) => after))?.container;
  for (const container of allContainers(spec)) {
    if (container === carrier) {
      const saved = { ...pick(annotations, Object.values(KEYS)), [WRITTEN.injected]: injected };
      put((container.env ??= []), { name: SAVED, value: JSON.stringify(saved) }, isSaved);
    } else if (container.env?.some(isSaved)) {
      removeWhere(container.env, isSaved);
      prune(container, 'env');
    }
  }
}

/** The annotations that a copy has lost. A user can write the variable, so it never yields an assignment. */
export function lostAnnotations(pod: Record<string, unknown>, current: Annotations): Record<string, string> {
  if (WRITTEN.injected in current || shapeProblems(pod).length > 0) return {};
  const variable = allContainers(pod.spec as PodSpec)
    .flatMap(({ env }) => env ?? [])
    .find(isSaved);
  const saved = tryParseJson(savedSchema, variable?.value ?? '') ?? {};
  const asksAnew = KEYS.share in current || KEYS.memory in current;
  const requestKeys = asksAnew ? [] : Object.values(KEYS).filter((key) => !(key in current));
  return pick(saved, [...requestKeys, WRITTEN.injected]);
}
