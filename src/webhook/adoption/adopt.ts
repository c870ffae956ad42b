import { REQUEST_ANNOTATIONS as KEYS, type Annotations } from '../../model/names.js';
import { CLUSTER_SCHEDULER, isListedScheduler } from '../../model/scheduler-names.js';
import { quote, UserError } from '../../model/user-error.js';
import { annotate, annotationsOf, MIRROR_POD, mutatePod, optsIn, type MutationResult, type RawPod } from '../mutate.js';
import { allContainers, shapeProblems, type PodSpec } from '../pod.js';
import type { MutationSettings } from '../settings.js';
import { readDemands } from './demands.js';
import { EQUIVALENTS, namesAskedBy, SHARERS_SCHEDULERS, UNTRANSLATED_RESOURCE } from './foreign.js';
import { translate } from './translate.js';

const optsOut = (annotations: Annotations): boolean => annotations[KEYS.share]?.trim().toLowerCase() === 'false';

function untranslatedResource(spec: PodSpec): string | undefined {
  const resource = allContainers(spec)
    .flatMap(namesAskedBy)
    .find((name) => UNTRANSLATED_RESOURCE.test(name));
  return resource && `${quote(resource)} has no equivalent; to share a GPU, replace it with ${KEYS.memory}`;
}

/** Under a scheduler that does not call the extender, adoption would take away the pod's GPU and give it none. */
function unknownScheduler({ schedulerName: name }: PodSpec, settings: MutationSettings): string | undefined {
  const known = [CLUSTER_SCHEDULER, settings.schedulerName, ...SHARERS_SCHEDULERS];
  if (!name || known.includes(name) || isListedScheduler(name, settings.replaceSchedulers)) return undefined;
  return (
    `its scheduler ${quote(name)} may not call the extender; ` +
    `list that in webhook.replaceSchedulers or, if it does call it, set ${KEYS.share}: "true"`
  );
}

/** Returns the pod as it would be written for gpubaton, or the same pod. Throws a UserError for a bad value. */
function adopt(pod: RawPod, settings: MutationSettings, warnings: string[]): RawPod {
  const annotations = annotationsOf(pod);
  if (optsOut(annotations) || MIRROR_POD in annotations || shapeProblems(pod).length > 0) return pod;
  const spec = structuredClone(pod.spec) as PodSpec;
  const demands = readDemands(spec, annotations);
  if (!optsIn(pod)) {
    const reason = untranslatedResource(spec) ?? (demands.size > 0 && unknownScheduler(spec, settings));
    if (reason) warnings.push(`the pod is not adopted, since ${reason}`);
    if (reason || demands.size === 0) return pod;
  }

  const changes = translate(spec, annotations, demands, warnings);
  for (const key of EQUIVALENTS.keys()) changes[key] = undefined;
  if (SHARERS_SCHEDULERS.includes(spec.schedulerName ?? '')) delete spec.schedulerName;
  return annotate({ ...pod, spec }, changes);
}

/** `mutatePod`, after translating other systems' requests if `settings.adopt` is on. */
export function adoptAndMutate(pod: RawPod, settings: MutationSettings): MutationResult {
  if (!settings.adopt) return mutatePod(pod, settings);
  const warnings: string[] = [];
  try {
    const result = mutatePod(adopt(pod, settings, warnings), settings);
    return { ...result, warnings: [...warnings, ...result.warnings] };
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return { allowed: false, errors: [error.message], warnings };
  }
}
