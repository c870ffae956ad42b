import { z } from 'zod';
import { hasStatus } from '../../kube/api-error.js';
import type { KubeClient } from '../../kube/client.js';
import type { Membership, PodGroupKind } from '../../placement/groups/membership.js';

/** The newest version comes first. */
const API_VERSIONS: Record<PodGroupKind, string[]> = {
  kubernetes: ['v1', 'v1beta1', 'v1alpha3', 'v1alpha2'].map((version) => `scheduling.k8s.io/${version}`),
  coscheduling: ['scheduling.x-k8s.io/v1alpha1'],
  volcano: ['scheduling.volcano.sh/v1beta1'],
  kai: ['scheduling.run.ai/v2alpha2'],
};

const count = z.int().nonnegative().nullish();

/** Kubernetes' own PodGroup without a gang policy schedules its pods singly. */
const sizeSchema = z
  .object({
    spec: z.object({
      minMember: count,
      schedulingPolicy: z.object({ gang: z.object({ minCount: count }).nullish() }).nullish(),
    }),
  })
  .transform(({ spec: { minMember, schedulingPolicy } }) =>
    schedulingPolicy ? (schedulingPolicy.gang?.minCount ?? 1) : (minMember ?? undefined),
  );

/** How many pods a job's PodGroup needs. Resolves to nothing if there is no such object, or it may not be read. */
export async function readGangSize(
  client: KubeClient,
  namespace: string,
  { name, podGroup }: Membership,
): Promise<number | undefined> {
  // An annotation can hold any text, and no object has a name that would leave the path.
  if (!podGroup || !/^[a-z\d][a-z\d.-]{0,252}$/.test(name)) return undefined;
  for (const version of API_VERSIONS[podGroup]) {
    const path = `/apis/${version}/namespaces/${encodeURIComponent(namespace)}/podgroups/${name}`;
    try {
      return sizeSchema.safeParse(await client.request('GET', path, { timeoutMs: 5000 })).data;
    } catch (error) {
      if (hasStatus(error, 403)) return undefined;
      if (!hasStatus(error, 404)) throw error;
    }
  }
  return undefined;
}
