import { hostResourcesOf, type HostResources } from '../../model/host-resources.js';
import { ANNOTATION_PREFIX, REQUEST_ANNOTATIONS as KEYS, type Annotations } from '../../model/names.js';
import { nearest } from '../../model/nearest.js';
import { parseQuantity } from '../../model/quantity.js';
import { readRequest, type GpuRequest } from '../../model/request.js';
import { quote, UserError } from '../../model/user-error.js';

/** The request of a hypothetical pod, which need not say that it opts in. */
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
      const closest = nearest(name, [...known, ...others]);
      throw new UserError(`unknown parameter ${quote(parameter)}; did you mean ${closest}?`);
    }
  }
  return query.size === 0 ? undefined : hypotheticalRequest(annotations);
}
