import type { Path } from '../../files/documents.js';
import type { Manifest } from '../../files/manifests.js';
import { isRecord } from '../../files/values.js';
import { REQUEST_ANNOTATIONS } from '../../model/names.js';
import { readRequest } from '../../model/request.js';
import { quote } from '../../model/user-error.js';
import { annotationsOf, mutatePod, type RawPod } from '../../webhook/mutate.js';
import { shapeProblems } from '../../webhook/pod.js';
import type { MutationSettings } from '../../webhook/settings.js';

export interface Injection {
  object: unknown;
  /** Each of these names the file, the line and the object. */
  warnings: string[];
  errors: string[];
}

const ANNOTATIONS = ['metadata', 'annotations'];

function replaceAt(whole: unknown, [key, ...rest]: readonly PropertyKey[], part: unknown): unknown {
  const record = whole as Record<PropertyKey, unknown>;
  return key === undefined ? part : { ...record, [key]: replaceAt(record[key], rest, part) };
}

function optsIn(object: RawPod): boolean {
  return readRequest(annotationsOf(object)).kind !== 'none';
}

function optsInAtAnyDepth(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(optsInAtAnyDepth);
  return isRecord(value) && (optsIn(value) || Object.values(value).some(optsInAtAnyDepth));
}

/** The part of a pod that a message is about: a misshapen field, an annotation, or else all of it. */
function subjectOf(message: string, pod: RawPod): Path {
  const problem = shapeProblems(pod).find((each) => each.message === message);
  const key = Object.keys(annotationsOf(pod)).find(
    (each) => message.split(/[: ]/, 1)[0] === each || message.includes(quote(each)),
  );
  return problem?.path ?? (key ? [...ANNOTATIONS, key] : []);
}

/** A manifest as the webhook would change the pods that come of it. */
export function injectManifest(
  { value, kind, name, template, locate }: Manifest,
  settings: MutationSettings,
): Injection {
  const at = (path: Path, message: string): string => `${locate(path)}: ${kind} ${quote(name)}: ${message}`;
  if (!template) {
    const unchanged =
      'no pod template is known in it, so it is unchanged; check its apiVersion and kind, or leave its pods to the webhook';
    return { object: value, warnings: optsInAtAnyDepth(value) ? [at(['kind'], unchanged)] : [], errors: [] };
  }
  const annotations = annotationsOf(template.value);
  const placed = (message: string): string => at([...template.path, ...subjectOf(message, template.value)], message);

  const outcome = mutatePod(template.value, settings);
  const warnings = outcome.warnings.map(placed);
  const isSilent = Object.values(REQUEST_ANNOTATIONS).every((key) => !(key in annotations));
  if (isSilent && optsIn(value)) {
    const fix = `move them to ${template.path.join('.')}.metadata`;
    warnings.push(at(ANNOTATIONS, `its gpubaton annotations do not reach its pods; ${fix}`));
  }
  return {
    object: outcome.allowed ? replaceAt(value, template.path, outcome.pod) : value,
    warnings,
    errors: outcome.allowed ? [] : outcome.errors.map(placed),
  };
}
