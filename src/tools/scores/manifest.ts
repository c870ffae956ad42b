import { z } from 'zod';
import { readManifests, type Manifest } from '../../files/manifests.js';
import { validate } from '../../files/problems.js';
import { nameOf } from '../../files/text.js';
import { REQUEST_ANNOTATIONS as KEYS, WRITTEN_ANNOTATIONS, type Annotations } from '../../model/names.js';
import { readRequest, type GpuRequest } from '../../model/request.js';
import { quote, UserError } from '../../model/user-error.js';
import { hypotheticalRequest } from '../../placement/explain/hypothetical-pod.js';
import { podSchema } from '../../placement/pod.js';
import { shapeProblems, type PodSpec } from '../../webhook/pod.js';
import { emptyRecord, parseRecord } from '../../webhook/record.js';
import { memoryResourceConflicts, readMemoryResource, withoutMemoryResource } from '../../webhook/resource-request.js';
import { DEFAULT_SETTINGS } from '../../webhook/settings.js';

interface ManifestPod {
  request: GpuRequest;
  /** The pod or pod template, with the changed annotations. */
  raw: Record<string, unknown>;
}

export const annotatedSchema = z.object({
  metadata: z.object({ annotations: z.record(z.string(), z.string()).nullish() }).nullish(),
});

/** Returns nothing unless the object has a pod that opts in. */
function podIn({ template, locate }: Manifest, overrides: Annotations, warnings: string[]): ManifestPod | undefined {
  if (!template) return undefined;
  const result = validate(annotatedSchema, template.value);
  if ('problems' in result) {
    const lines = result.problems.map(({ path, message }) => `${locate([...template.path, ...path])}: ${message}`);
    throw new UserError(lines.join('\n'));
  }
  const place = locate([...template.path, 'metadata', 'annotations']);
  const resource = readMemoryResource(template.value, { ...result.data.metadata?.annotations, ...overrides });
  if (resource.errors.length > 0) throw new UserError(`${locate(template.path)}: ${resource.errors.join('; ')}`);
  const { annotations } = resource;
  const reading = readRequest(annotations);
  if (reading.kind === 'invalid') throw new UserError(`${place}: ${reading.errors.join('; ')}`);
  warnings.push(...reading.warnings.map((warning) => `${place}: ${warning}`));
  if (reading.kind !== 'request') return undefined;
  const spec = shapeProblems(template.value).length === 0 ? (template.value.spec as PodSpec) : undefined;
  // An override asks what another size would do, so it need not agree with the resource.
  if (spec && Object.keys(overrides).length === 0 && reading.request.memory !== undefined) {
    const before = parseRecord(annotations[WRITTEN_ANNOTATIONS.injected] ?? '') ?? emptyRecord();
    const [conflict] = memoryResourceConflicts({
      spec,
      annotations,
      before,
      request: reading.request,
      settings: DEFAULT_SETTINGS,
    });
    if (conflict) throw new UserError(`${place}: ${conflict}`);
  }
  const job = podSchema.safeParse(template.value).data?.job;
  return {
    request: { ...reading.request, ...(job && { rank: true }) },
    raw: { ...template.value, metadata: { annotations }, ...(spec && { spec: withoutMemoryResource(spec) }) },
  };
}

/** The request of the one pod or pod template in a file that opts in. Other objects are skipped. */
export async function requestInManifest(
  path: string,
  overrides: Annotations,
): Promise<ManifestPod & { warnings: string[] }> {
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
