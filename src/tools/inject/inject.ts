import type { Path } from '../../files/documents.js';
import type { Manifest } from '../../files/manifests.js';
import { isRecord } from '../../files/values.js';
import { REQUEST_ANNOTATIONS } from '../../model/names.js';
import { quote } from '../../model/user-error.js';
import { adoptAndMutate } from '../../webhook/adoption/adopt.js';
import { annotationsOf, optsIn, type RawPod } from '../../webhook/mutate.js';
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

function optsInAtAnyDepth(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(optsInAtAnyDepth);
  return isRecord(value) && (optsIn(value) || Object.values(value).some(optsInAtAnyDepth));
}

/** The part of a pod that a message is about: a malformed field, an annotation, or else all of it. */
function subjectOf(message: string, pod: RawPod): Path {
  const problem = shapeProblems(pod).find((each) => each.message === message);
  const key = Object.keys(annotationsOf(pod)).find(
    (each) => message.split(/[: ]/, 1)[0] === each || message.includes(quote(each)),
  );
  return problem?.path ?? (key ? [...ANNOTATIONS, key] : []);
}

/** A manifest as the webhook would change the pods created from it. */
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

  const result = adoptAndMutate(template.value, settings);
  const warnings = result.warnings.map(placed);
  const hasNoAnnotations = Object.values(REQUEST_ANNOTATIONS).every((key) => !(key in annotations));
  if (hasNoAnnotations && template.path.length > 0 && optsIn(value)) {
    const fix = `move them to ${template.path.join('.')}.metadata`;
    warnings.push(at(ANNOTATIONS, `its gpubaton annotations do not reach its pods; ${fix}`));
  }
  return {
    object: result.allowed ? replaceAt(value, template.path, result.pod) : value,
    warnings,
    errors: result.allowed ? [] : result.errors.map(placed),
  };
}
