import { z } from 'zod';
import { MEMORY_RESOURCE } from './names.js';
import { parseQuantity, wholeQuantity, type Quantity } from './quantity.js';

/** Cores, and bytes of host RAM. */
export interface HostResources {
  cpu: number;
  memory: number;
}

const amountSchema = z.union([z.string(), z.number()]).nullish();

export const amountsSchema = z.object({ cpu: amountSchema, memory: amountSchema }).nullish();
const limitsSchema = amountsSchema
  .unwrap()
  .unwrap()
  .extend({ [MEMORY_RESOURCE]: amountSchema })
  .nullish();
const resourcesSchema = z.object({ requests: amountsSchema, limits: limitsSchema }).nullish();
const containersSchema = z
  .array(z.object({ resources: resourcesSchema, restartPolicy: z.string().nullish() }))
  .nullish();

/** The fields of a pod's spec that decide what it takes of its node. */
export const requestingSpecSchema = z.object({
  containers: containersSchema,
  initContainers: containersSchema,
  resources: resourcesSchema,
  overhead: amountsSchema,
});

type Amounts = z.infer<typeof amountsSchema>;
type RequestingSpec = z.infer<typeof requestingSpecSchema>;

const ONE = Number(wholeQuantity(1));

const quantityOf = (amount: z.infer<typeof amountSchema>): Quantity => (amount ? (parseQuantity(amount) ?? 0n) : 0n);
const numberOf = (quantity: Quantity): number => Number(quantity) / ONE;

export function hostResourcesOf(amounts: Amounts): HostResources {
  return { cpu: numberOf(quantityOf(amounts?.cpu)), memory: numberOf(quantityOf(amounts?.memory)) };
}

/** The most that a pod's containers request at once. Init containers run in turn, and sidecars stay. */
export function peakRequest<Container extends { restartPolicy?: string | null }>(
  spec: { containers?: Container[] | null; initContainers?: Container[] | null },
  requestOf: (container: Container) => Quantity,
): Quantity {
  let sidecars = 0n;
  let peak = 0n;
  for (const container of spec.initContainers ?? []) {
    const total = sidecars + requestOf(container);
    if (total > peak) peak = total;
    if (container.restartPolicy === 'Always') sidecars = total;
  }
  const running = (spec.containers ?? []).reduce((sum, container) => sum + requestOf(container), sidecars);
  return running > peak ? running : peak;
}

function requested(spec: RequestingSpec, resource: keyof HostResources): number {
  // A limit stands in for a missing request, as the API server's defaults have it.
  const of = ({ resources }: Pick<RequestingSpec, 'resources'>): Quantity =>
    quantityOf(resources?.requests?.[resource] ?? resources?.limits?.[resource]);
  if (spec.resources?.requests?.[resource] !== undefined) return numberOf(of(spec));
  return numberOf(peakRequest(spec, (container) => of(container)) || of(spec));
}

/** What kube-scheduler reserves for a pod. Swap space is included, since the webhook has added it. */
export function hostRequestsOf(spec: RequestingSpec): HostResources {
  const overhead = hostResourcesOf(spec.overhead);
  return { cpu: requested(spec, 'cpu') + overhead.cpu, memory: requested(spec, 'memory') + overhead.memory };
}
