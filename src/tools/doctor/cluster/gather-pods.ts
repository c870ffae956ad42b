// Finds the pods that share a GPU, whether by annotation, by count or by claim.
import { z } from 'zod';
import { flagIn } from '../../../kube/components.js';
import { podsPath } from '../../../kube/pods.js';
import { ANNOTATION_PREFIX, API_GROUP } from '../../../model/names.js';
import { NVIDIA_RESOURCE, NVSHARE_RESOURCE, RENAMED_NVIDIA_RESOURCE } from '../../../node-daemon/counted/options.js';
import { DRA_DRIVER } from '../../../node-daemon/dra/names.js';
import { ifRead, type Fact } from '../finding.js';
import { claimSchema, eventSchema, podSchema, type CommonFacts, type Pod, type PodFacts } from './facts.js';
import { argsOf, DRA_API, NAMES } from './objects.js';
import type { FactReader } from './reader.js';
import { awaitsSandbox } from './start-failure.js';

const requestSchema = z.object({ deviceClassName: z.string() });
const specSchema = z.object({
  devices: z
    .object({
      requests: z
        .array(z.object({ exactly: requestSchema.optional(), firstAvailable: z.array(requestSchema).default([]) }))
        .default([]),
    })
    .prefault({}),
});
const metadata = z.object({ namespace: z.string(), name: z.string() });
const wholeClaimSchema = claimSchema.extend({ metadata, spec: specSchema });
const templateSchema = z.object({ metadata, spec: z.object({ spec: specSchema }) });

const resourcesOf = ({ spec }: Pod): string[] =>
  [...spec.containers, ...spec.initContainers].flatMap(({ resources }) => Object.keys(resources.limits));

/** A counted resource is ours only where the daemon offers it. Elsewhere it is NVIDIA's or nvshare's. */
function asksByName({ daemonSet, ownPods }: CommonFacts): (pod: Pod) => boolean {
  const args = argsOf(ifRead(daemonSet));
  const counted = [
    ...(args.includes('--nvshare-resource') ? [NVSHARE_RESOURCE] : []),
    ...(flagIn(args, '--time-slicing-config') ? [NVIDIA_RESOURCE, RENAMED_NVIDIA_RESOURCE] : []),
  ];
  const daemons = (ifRead(ownPods) ?? []).filter((pod) => pod.metadata.name.startsWith(NAMES.daemon));
  const served = new Set(daemons.map(({ spec }) => spec.nodeName));
  return (pod) =>
    resourcesOf(pod).some(
      (name) => name.startsWith(ANNOTATION_PREFIX) || (counted.includes(name) && served.has(pod.spec.nodeName)),
    );
}

/** The claim that was made from a template goes when its pod ends, so the template stands for it. */
function claimsOf({ metadata: { namespace }, spec, status }: Pod): string[] {
  return [...spec.resourceClaims, ...status.resourceClaimStatuses, status.extendedResourceClaimStatus ?? {}].flatMap(
    ({ resourceClaimName: claim, resourceClaimTemplateName: template }) =>
      claim ? [`claim ${namespace}/${claim}`] : template ? [`template ${namespace}/${template}`] : [],
  );
}

const namesOurClass = ({ devices }: z.infer<typeof specSchema>): boolean =>
  devices.requests
    .flatMap(({ exactly, firstAvailable }) => (exactly ? [exactly] : firstAvailable))
    .some(({ deviceClassName }) => deviceClassName.endsWith(`.${API_GROUP}`));

async function readOurClaims(read: FactReader): Promise<Fact<Set<string>>> {
  const [claims, templates] = await Promise.all([
    read.list('resourceclaims', `${DRA_API}/resourceclaims`, wholeClaimSchema),
    read.list('resourceclaimtemplates', `${DRA_API}/resourceclaimtemplates`, templateSchema),
  ]);
  if ('unread' in claims) return claims;
  if ('unread' in templates) return templates;
  const ours = claims.value.filter(
    ({ spec, status }) =>
      namesOurClass(spec) || status.allocation?.devices.results.some(({ driver }) => driver === DRA_DRIVER),
  );
  const keys = (kind: string, objects: { metadata: z.infer<typeof metadata> }[]): string[] =>
    objects.map(({ metadata: { namespace, name } }) => `${kind} ${namespace}/${name}`);
  const ourTemplates = templates.value.filter(({ spec }) => namesOurClass(spec.spec));
  return { value: new Set([...keys('claim', ours), ...keys('template', ourTemplates)]) };
}

async function readGpuPods(read: FactReader, common: CommonFacts, withClaims: boolean): Promise<Fact<Pod[]>> {
  const asks = asksByName(common);
  const kept = podSchema.transform((pod) => (asks(pod) || (withClaims && claimsOf(pod).length > 0) ? [pod] : []));
  const listed = await read.list('pods in all namespaces', podsPath(), kept, {
    fieldSelector: 'status.phase!=Succeeded',
  });
  if ('unread' in listed) return listed;
  const pods = listed.value.flat();
  if (pods.every(asks)) return { value: pods };
  const claims = await readOurClaims(read);
  if ('unread' in claims) return claims;
  return { value: pods.filter((pod) => asks(pod) || claimsOf(pod).some((key) => claims.value.has(key))) };
}

export async function gatherPods(read: FactReader, common: CommonFacts, withClaims: boolean): Promise<PodFacts> {
  const gpuPods = await readGpuPods(read, common, withClaims);
  const query = { fieldSelector: 'type=Warning,involvedObject.kind=Pod' };
  const podEvents = ifRead(gpuPods)?.some(awaitsSandbox)
    ? await read.list('events in all namespaces', '/api/v1/events', eventSchema, query)
    : { value: [] };
  return { gpuPods, podEvents };
}
