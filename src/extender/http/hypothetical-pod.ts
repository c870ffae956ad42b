import { z } from 'zod';
import { readManifests, type Manifest } from '../../files/manifests.js';
import { validate } from '../../files/problems.js';
import { nameOf } from '../../files/text.js';
import { hostResourcesOf, type HostResources } from '../../model/host-resources.js';
import { ANNOTATION_PREFIX, REQUEST_ANNOTATIONS as KEYS, type Annotations } from '../../model/names.js';
import { nearest } from '../../model/nearest.js';
import { parseQuantity } from '../../model/quantity.js';
import { readRequest, type GpuRequest } from '../../model/request.js';
import { quote, UserError } from '../../model/user-error.js';

/** The request of a would-be pod, which need not say that it opts in. */
export function hypotheticalRequest(annotations: Annotations): GpuRequest | undefined {
  const reading = readRequest({ [KEYS.share]: 'true', ...annotations });
  if (reading.kind === 'invalid') throw new UserError(reading.errors.join('; '));
  return reading.kind === 'request' ? reading.request : undefined;
}

export function parseCores(text: string): number {
  if (parseQuantity(text) === undefined) throw new UserError('is not a number of cores; write one such as 4 or 500m');
  return hostResourcesOf({ cpu: text }).cpu;
}

/** What is `given` replaces what is `known`. With neither, the pod's requests stay unknown. */
export function withRequests(
  known: HostResources | undefined,
  given: { cpu?: number; ram?: number },
): HostResources | undefined {
  if ((given.cpu ?? given.ram) === undefined) return known;
  return { cpu: given.cpu ?? known?.cpu ?? 0, memory: given.ram ?? known?.memory ?? 0 };
}

/** Parameters are named as the annotations, with or without their prefix. The caller reads the `others`. */
export function requestInQuery(query: URLSearchParams, others: readonly string[] = []): GpuRequest | undefined {
  const known = Object.values(KEYS).map((key) => key.slice(ANNOTATION_PREFIX.length));
  const annotations: Record<string, string> = {};
  const seen = new Set<string>();
  for (const [parameter, value] of query) {
    const name = parameter.replace(ANNOTATION_PREFIX, '');
    if (seen.has(name)) throw new UserError(`${name} is given twice; give it once`);
    seen.add(name);
    if (known.includes(name)) annotations[ANNOTATION_PREFIX + name] = value;
    else if (!others.includes(parameter)) {
      throw new UserError(
        `unknown parameter ${quote(parameter)}; did you mean ${nearest(name, [...known, ...others])}?`,
      );
    }
  }
  return query.size === 0 ? undefined : hypotheticalRequest(annotations);
}

export interface HypotheticalPod {
  request: GpuRequest;
  /** The pod or pod template, with the changed annotations. */
  raw: Record<string, unknown>;
}

const templateSchema = z.object({
  metadata: z.object({ annotations: z.record(z.string(), z.string()).nullish() }).nullish(),
});

/** Nothing unless the object has a pod that opts in. */
function podIn(
  { template, locate }: Manifest,
  overrides: Annotations,
  warnings: string[],
): HypotheticalPod | undefined {
  if (!template) return undefined;
  const result = validate(templateSchema, template.value);
  if ('problems' in result) {
    const lines = result.problems.map(({ path, message }) => `${locate([...template.path, ...path])}: ${message}`);
    throw new UserError(lines.join('\n'));
  }
  const place = locate([...template.path, 'metadata', 'annotations']);
  const annotations = { ...result.data.metadata?.annotations, ...overrides };
  const reading = readRequest(annotations);
  if (reading.kind === 'invalid') throw new UserError(`${place}: ${reading.errors.join('; ')}`);
  warnings.push(...reading.warnings.map((warning) => `${place}: ${warning}`));
  if (reading.kind !== 'request') return undefined;
  return { request: reading.request, raw: { ...template.value, metadata: { annotations } } };
}

/** The request of the one pod or pod template in a file that opts in. Other objects are passed over. */
export async function requestInManifest(
  path: string,
  overrides: Annotations,
): Promise<HypotheticalPod & { warnings: string[] }> {
  // A bad override is not the file's fault, so it is reported first and without a line.
  hypotheticalRequest(overrides);
  const warnings: string[] = [];
  const found = (await readManifests(path)).flatMap((manifest) => {
    const pod = podIn(manifest, overrides, warnings);
    return pod ? [{ pod, name: `${manifest.kind} ${quote(manifest.name)}` }] : [];
  });
  const [first, second] = found;
  if (second) {
    const names = found.map(({ name }) => name).join(', ');
    throw new UserError(`${nameOf(path)} has several pods that share a GPU (${names}); score one at a time`);
  }
  if (first) return { ...first.pod, warnings };
  const fix = `set ${KEYS.memory} on the pod or pod template, or add --memory`;
  throw new UserError([`${nameOf(path)} has no pod that shares a GPU; ${fix}`, ...warnings].join('\n'));
}
